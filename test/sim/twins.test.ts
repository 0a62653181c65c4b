// Two clusters that were founded from one file have the same id and names.
import { expect, test } from "vitest";
import { Cluster } from "./cluster.js";
import { give, roleAt, until, write } from "./script.js";
import { hideVersion } from "./upgrade.js";

async function twins(shape, rules = 2) {
  const pair = [];
  for (const seed of [1, 2]) {
    const cluster = await Cluster.start({ rules, shape, seed });
    if (rules === 1) cluster.nodes.forEach(hideVersion);
    await cluster.run(100 * seed);
    await write(cluster, cluster.addClient(cluster.nodes[0], true), 10 * seed);
    await cluster.run(1000);
    pair.push(cluster);
  }
  return pair;
}

/** Starts a node on its namesake's directory. Resolves with whether it would ever have answered a read. */
async function misplace(cluster, node, twin) {
  node.wipe(twin.node(node.name).copy());
  // The checker would rightly object to this stream.
  node.isOutcast = true;
  cluster.operator.doomed.add(node);
  await node.start();
  const { engine } = node;
  const receive = engine.receive.bind(engine);
  const dropped = new Set();
  for (const each of cluster.nodes) {
    const take = each === node ? receive : each.engine.receive.bind(each.engine);
    each.engine.receive = (level, bytes) => {
      try {
        take(level, bytes);
      } catch (error) {
        dropped.add(error.message);
      }
    };
  }
  let wasReadable = false;
  for (let step = 0; step < 1000; step++) {
    await cluster.run(5);
    wasReadable ||= Boolean(node.turn?.isReadable);
  }
  return { wasReadable, dropped: [...dropped] };
}

test.each([
  { shape: [3], rules: 2 },
  { shape: [1, 1, 1], rules: 2 },
  { shape: [3], rules: 1 },
  { shape: [1, 1, 1], rules: 1 },
])("a node on a twin's directory answers no read, and stops: %j", async ({ shape, rules }) => {
  const [cluster, twin] = await twins(shape, rules);
  const [first, , last] = cluster.nodes;
  const { wasReadable, dropped } = await misplace(cluster, last, twin);
  expect([wasReadable, last.fate]).toEqual([false, "foreign"]);
  if (rules === 2) expect(dropped).toEqual([expect.stringContaining("founded from the same file")]);
  await write(cluster, cluster.addClient(first, true), 5);
  await cluster.settle();
  expect(cluster.checker.stream).toHaveLength(15);
});

test("a twin's later membership unseats nobody", async () => {
  const [cluster, twin] = await twins([3]);
  twin.operator.doomed.add(twin.nodes[0]);
  await give(twin, twin.nodes[2], { removeNode: "a1" });
  twin.nodes[2].wipe();
  await twin.nodes[2].start();
  // Two voters cannot spare one, so the twin's a3 never returns. Its a2 knows that a1 was removed.
  await twin.run(500);
  const [a1, a2, a3] = cluster.nodes;
  const { wasReadable } = await misplace(cluster, a2, twin);
  expect([wasReadable, a1.fate, a3.fate]).toEqual([false, undefined, undefined]);
  expect(a1.replica.peers.mesh.isUp(1)).toBe(false);
});

test("of two nodes, neither can tell which is wrong, so neither answers until the other has gone", async () => {
  const [cluster, twin] = await twins([2]);
  const [a1, a2] = cluster.nodes;
  const { wasReadable } = await misplace(cluster, a2, twin);
  expect([wasReadable, a1.turn.isReadable, a1.fate, a2.fate]).toEqual([false, false, undefined, undefined]);
  a2.crash();
  await until(cluster, () => a1.turn.isReadable);
});

test("an eviction in a twin of the first rules evicts nobody", async () => {
  const [, twin] = await twins([1, 1, 1], 1);
  const upgraded = await Cluster.start({ rules: 1, shape: [1, 1, 1], seed: 3 });
  await upgraded.run(3000);
  twin.operator.bury(2);
  await twin.run(1000);
  await give(twin, twin.nodes[0], { evict: ["c"] });
  await twin.run(1000);
  const [, b1, c1] = upgraded.nodes;
  await misplace(upgraded, b1, twin);
  expect([c1.fate, roleAt(c1, "c"), c1.turn.ready]).toEqual([undefined, "voter", true]);
});

test("an upgraded twin does not move a cluster that is half-way to the new version", async () => {
  const [cluster] = await twins([3, 1], 1);
  const twin = await Cluster.start({ rules: 1, shape: [3, 1], seed: 2 });
  await until(twin, () => twin.nodes.every((node) => node.onDisk.identity.fingerprint));
  const [a1, a2, a3, b1] = cluster.nodes;
  await misplace(cluster, a3, twin);
  expect([a3.fate, ...[a1, a2, b1].map((node) => node.onDisk.identity.rules)]).toEqual(["foreign", 1, 1, 1]);
});
