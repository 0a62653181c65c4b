// Steps for scenarios that change a simulated cluster.

export const orderFor = ({ name }) => ({
  name,
  addresses: { lan: `${name}:1`, wan: `${name}:2`, client: `${name}:3` },
});

export const roleAt = (node, site) => node.replica?.site.membership.sites.seats.find(({ name }) => name === site)?.role;

/** Parts the nodes for which `test` holds from the rest. Returns how to join them again. */
export function cutOff(cluster, test) {
  const cut = (from, to) => "seat" in from && "seat" in to && test(from) !== test(to);
  cluster.network.cuts.add(cut);
  return () => cluster.network.cuts.delete(cut);
}

export async function until(cluster, holds, stepMs = 50) {
  for (let waitedMs = 0; !holds(); waitedMs += stepMs) {
    if (waitedMs > 20_000) throw new Error(`Still waiting for ${holds}`);
    await cluster.run(stepMs);
  }
}

/** Returns whether the order holds. */
export function tryOrder(node, order) {
  try {
    return node.order(order);
  } catch (error) {
    if (error.code !== "CHANGE_REFUSED") throw error;
    return false;
  }
}

export const give = (cluster, node, order) => until(cluster, () => tryOrder(node, order), 100);

export async function write(cluster, client, count) {
  for (let done = 0; done < count; done++) await cluster.run(40, client.append());
}
