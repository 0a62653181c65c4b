// Changes of membership under load, in virtual time.
import { expect, test } from "vitest";
import { TAUGHT_EPOCHS } from "../../src/mencius/epoch.js";
import { propose } from "../../src/node/admin.js";
import { Cluster } from "./cluster.js";
import { busyCluster } from "./scenario.js";
import { cutOff, give, orderFor, roleAt, until, write } from "./script.js";

async function addNodes(cluster, through, count) {
  const nodes = Array.from({ length: count }, () => cluster.addMachine(through.site));
  for (const node of nodes) await node.start();
  for (const node of nodes) await give(cluster, through, { addNode: orderFor(node) });
  await until(cluster, () => nodes.every((node) => cluster.operator.isVoter(node)));
  return nodes;
}

test("one node grows to three sites of three, and no writer waits for a second", async () => {
  const { cluster, writers, finish } = await busyCluster([1]);
  const [a1] = cluster.nodes;
  await addNodes(cluster, a1, 2);
  for (const [site, name] of [
    [1, "b"],
    [2, "c"],
  ]) {
    const nodes = [1, 2, 3].map(() => cluster.addMachine(site));
    for (const node of nodes) await node.start();
    await give(cluster, a1, { addSite: { name, nodes: nodes.map(orderFor) } });
    await until(cluster, () => nodes.every((node) => cluster.operator.isVoter(node)));
  }
  expect(await finish()).toEqual([]);
  expect(Math.max(...writers[0].acks.map(({ latencyMs }) => latencyMs))).toBeLessThan(1000);
  expect(cluster.nodes.map(({ turn }) => turn.head.firstIndex)).toEqual(Array(9).fill(1));
});

test.each([
  ["wiped", (node) => node.wipe()],
  ["initialised again", (node) => node.init()],
])("B is %s after a commit on A and B, and decides nothing with C", async (_, lose) => {
  const cluster = await Cluster.start({ shape: [3] });
  const [a, b, c] = cluster.nodes;
  await cluster.run(200);
  const rejoinC = cutOff(cluster, (node) => node === c);
  const early = cluster.addClient(a);
  await write(cluster, early, 30);
  await until(cluster, () => early.acks.length === 30);
  lose(b);
  cluster.operator.doomed.add(b);
  cutOff(cluster, (node) => node === a);
  rejoinC();
  await b.start();
  await write(cluster, cluster.addClient(c), 150);
  expect([b.turn.position, c.turn.position, cluster.checker.stream.length]).toEqual([0, 0, 30]);

  await cluster.heal();
  await until(cluster, () => cluster.operator.isVoter(b));
  await cluster.settle();
  expect(cluster.nodes.map(({ commitIndex }) => commitIndex)).toEqual([180, 180, 180]);
});

test("a rolled-back node waits for the peer that remembers it, though another is there first", async () => {
  const cluster = await Cluster.start({ shape: [3] });
  const [a, b, c] = cluster.nodes;
  await cluster.run(200);
  c.crash();
  await cluster.run(200);
  const copy = b.copy();
  await write(cluster, cluster.addClient(a), 30);
  b.wipe(copy);
  cluster.operator.doomed.add(b);
  cluster.network.delays.add((from, to) => (from === a || to === a ? 400 : 0));
  for (const node of [b, c]) await node.start();
  await write(cluster, cluster.addClient(c), 30);
  expect(b.fate).toBe("superseded");
  await cluster.heal();
  await cluster.settle();
});

test("a second process in the name of a running node is not admitted", async () => {
  const { cluster, finish } = await busyCluster([3]);
  const [a1, , a3] = cluster.nodes;
  const knock = { cluster: "sim", token: 7, orphan: true };
  for (let count = 0; count < 10; count++)
    await cluster.run(200, a1.engine.receive("lan", a3.replica.envoy.encode({ knock })));
  expect(a1.replica.site.nodes.epoch).toBe(0);
  expect(await finish()).toEqual([]);
});

test("a node that was away while all that it knew were replaced finds its way back", async () => {
  const cluster = await Cluster.start({ shape: [3] });
  const [a1, a2, a3] = cluster.nodes;
  await write(cluster, cluster.addClient(a1), 5);
  a3.crash();
  const [a4] = await addNodes(cluster, a1, 2);
  for (const node of [a1, a2]) {
    cluster.operator.doomed.add(node);
    await give(cluster, a4, { removeNode: node.name });
  }
  await write(cluster, cluster.addClient(a4), 100);
  await a3.start();
  await cluster.settle();
  expect([a1.fate, a2.fate, a3.fate, a3.commitIndex]).toEqual(["removed", "removed", undefined, 105]);
});

test.each([4, TAUGHT_EPOCHS + 2])(
  "a site that misses %i epochs is taught each, or takes a snapshot",
  async (epochs) => {
    const cluster = await Cluster.start({ shape: [1, 1, 1], oneWayMs: () => 2 });
    const [a1, , c1] = cluster.nodes;
    const client = cluster.addClient(a1);
    const addSite = { name: "d", nodes: [orderFor({ name: "d1" })] };
    cluster.addMachine(3).destroyed = true;
    await write(cluster, client, 5);
    c1.crash();
    for (let count = 0; count < epochs; count++) {
      await give(cluster, a1, count % 2 === 0 ? { addSite } : { removeSite: "d" });
      client.append();
    }
    await c1.start();
    await cluster.settle();
    expect([c1.replica.site.wan.epoch.number, cluster.snapshots.length]).toEqual([
      epochs,
      Number(epochs > TAUGHT_EPOCHS),
    ]);
  },
);

test("the commit mode changes under load, and latency follows", async () => {
  const { cluster, mediansMs, pauseMs, finish } = await busyCluster([1, 1, 1]);
  propose(cluster.nodes[0].engine, { commit: "origin" });
  expect(await pauseMs(1000)).toBeLessThan(500);
  expect((await mediansMs(1000))[1]).toBeLessThan(50.5 + 20);
  await give(cluster, cluster.nodes[2], { commit: "majority" });
  cluster.nodes[0].crash();
  expect(await pauseMs(2000, [1, 2])).toBeLessThan(1500);
  expect(await finish()).toEqual([]);
});

test("survivors that hold different lengths of a lost lane agree on the longer", async () => {
  const cluster = await Cluster.start({ shape: [1, 1, 1], commit: "origin" });
  const [a1, b1, c1] = cluster.nodes;
  const client = cluster.addClient(c1);
  await write(cluster, client, 5);
  await cluster.run(500);
  cluster.network.cuts.add((from, to) => from === c1 && to === a1);
  await write(cluster, client, 3);
  cluster.operator.bury(2);
  expect([a1.commitIndex, b1.commitIndex]).toEqual([5, 8]);
  await give(cluster, a1, { evict: ["c"] });
  await write(cluster, cluster.addClient(a1), 1);
  await cluster.settle();
  expect([roleAt(b1, "c"), a1.commitIndex]).toEqual(["evicted", 9]);
});

test("heartbeats that do not wait for a write leave out the site's roster", async () => {
  const { cluster } = await busyCluster([1, 1]);
  const [a1, b1] = cluster.nodes;
  await addNodes(cluster, a1, 2);
  // Towards a site that does not answer, every frame is due to carry the roster.
  cutOff(cluster, (node) => node === b1);
  await cluster.run(1000);
  const { replica } = cluster.speakerOf(0);
  const pulses = replica.gateway.pulse(cluster.scheduler.nowMs);
  expect(pulses.map(({ nodes }) => nodes)).toEqual([undefined]);
});
