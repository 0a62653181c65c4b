// Only an operator's order evicts a site, whatever a member remembers of an earlier one.
import { expect, test } from "vitest";
import { Cluster } from "./cluster.js";
import { cutOff, give, orderFor, roleAt, tryOrder, until, write } from "./script.js";

const electorateAt = (node) => node.replica.site.wan.electorate;

async function addSite(cluster, at, name) {
  const node = cluster.addMachine(cluster.sites.length);
  await node.start();
  await give(cluster, at, { addSite: { name, nodes: [orderFor(node)] } });
  await until(cluster, () => roleAt(node, name) === "voter");
  return node;
}

/** Brings back a node while a new site writes, and demands that it catches up and that the site loses nothing. */
async function returnsHarmlessly(cluster, late, newcomer) {
  const client = cluster.addClient(newcomer, true);
  await write(cluster, client, 100);
  await cluster.run(3000);
  await late.start();
  for (let count = 0; count < 200; count++) await cluster.run(20, client.append("site"));
  await cluster.settle();
  expect(client.acks).toHaveLength(300);
  expect(electorateAt(late)).toMatchObject({ fenced: [], ignored: [] });
}

const RETURNS = [
  ["is taught", 1e9],
  ["leaps", 4000],
];

test.each(RETURNS)(
  "a survivor that missed the end of an eviction, and %s, spares a later site",
  async (_, retentionBytes) => {
    const settings = () => ({ retentionBytes, cacheBytes: 0 });
    const oneWayMs = (from, to) => (from === 2 || to === 2 ? 40 : 10);
    const cluster = await Cluster.start({ shape: [1, 1, 1, 1], settings, oneWayMs });
    const survivors = cluster.nodes.slice(0, 3);
    await write(cluster, cluster.addClient(survivors[0], true), 5);
    await cluster.run(500);
    cluster.operator.bury(3);
    await cluster.run(4000);
    await until(
      cluster,
      () => tryOrder(survivors[0], { evict: ["d"] }) || electorateAt(survivors[2]).fenced.length > 0,
      20,
    );
    await until(cluster, () => survivors.some((node) => roleAt(node, "d") === "evicted"), 0.5);
    const late = survivors.findLast((node) => roleAt(node, "d") !== "evicted");
    const others = survivors.filter((node) => node !== late);
    expect(electorateAt(late).fenced).toEqual([3]);
    late.crash();
    await until(cluster, () => others.every((node) => roleAt(node, "d") === "evicted"));
    await returnsHarmlessly(cluster, late, await addSite(cluster, others[0], "e"));
    expect(roleAt(late, "e")).toBe("voter");
  },
);

test.each(RETURNS)("an order that only one site heard of lapses when that site %s", async (_, retentionBytes) => {
  const cluster = await Cluster.start({ shape: [1, 1, 1, 1], settings: () => ({ retentionBytes, cacheBytes: 0 }) });
  const [a1, , c1, d1] = cluster.nodes;
  await write(cluster, cluster.addClient(a1, true), 5);
  await cluster.run(500);
  d1.crash();
  await cluster.run(4000);
  const heal = cutOff(cluster, (node) => node === c1);
  tryOrder(c1, { evict: ["d"] });
  await cluster.run(400);
  expect([electorateAt(c1).fenced, electorateAt(a1).fenced]).toEqual([[3], []]);
  c1.crash();
  heal();
  await d1.start();
  await returnsHarmlessly(cluster, c1, await addSite(cluster, a1, "e"));
  expect([roleAt(c1, "d"), roleAt(c1, "e")]).toEqual(["voter", "voter"]);
});

test("evicted sites that have been told stay out, even when no survivor is there to tell them again", async () => {
  const cluster = await Cluster.start({ shape: [1, 1, 1] });
  const [a1, ...lost] = cluster.nodes;
  await write(cluster, cluster.addClient(a1, true), 5);
  await cluster.run(500);
  for (const node of lost) cluster.operator.bury(node.site);
  await give(cluster, a1, { evict: ["b", "c"] });
  const restart = async () => {
    for (const node of lost) {
      cluster.operator.doomed.add(Object.assign(node, { destroyed: false, isOutcast: true, fate: undefined }));
      await node.start();
    }
  };
  await restart();
  await until(cluster, () => lost.every(({ fate }) => fate === "evicted"));

  a1.crash();
  await restart();
  await until(cluster, () => {
    for (const { turn } of lost) expect(Boolean(turn?.ready || turn?.isReadable)).toBe(false);
    return lost.every(({ fate }) => fate === "evicted");
  });

  await a1.start();
  await give(cluster, a1, { addSite: { name: "b", nodes: [orderFor(lost[0])] } });
  await restart();
  await until(cluster, () => lost[0].fate === "superseded");
});

test("an eviction that another stop sign interrupts is finished without a further order", async () => {
  const cluster = await Cluster.start({ shape: [1, 1, 1, 1, 1] });
  const [a1, b1, ...lost] = cluster.nodes;
  const client = cluster.addClient(a1, true);
  await write(cluster, client, 5);
  const heal = cutOff(cluster, (node) => node.site > 2);
  await cluster.run(4000);
  for (const node of lost) cluster.operator.doomed.add(Object.assign(node, { isOutcast: true }));
  heal();
  // The first order's stop sign is left pending, while c goes on with the sites that it names.
  const rejoin = cutOff(cluster, (node) => node.site < 2);
  tryOrder(a1, { evict: ["d", "e"] });
  await cluster.run(2000);
  const stray = cluster.addClient(lost[0], true);
  await write(cluster, stray, 1);
  await cluster.run(4000);
  stray.vanish();
  tryOrder(a1, { evict: ["c", "d", "e"] });
  await until(cluster, () => [a1, b1].every((node) => roleAt(node, "c") === "evicted"));
  expect(a1.replica.site.membership.forks).toHaveLength(2);
  await write(cluster, client, 3);
  rejoin();
  await until(cluster, () => lost.every(({ fate }) => fate === "evicted"));
});
