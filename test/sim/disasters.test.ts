// Rare orders of events around lost disks and evictions, each of which once failed.
import { expect, test } from "vitest";
import { propose } from "../../src/node/admin.js";
import { codecs } from "../../src/transport/codecs.js";
import { Cluster } from "./cluster.js";
import { cutOff, give, orderFor, roleAt, tryOrder, until, write } from "./script.js";

test.for(["init", "old copy"])("a founder that was once alone does not go on alone after: %s", async (how) => {
  const cluster = await Cluster.start({ shape: [1] });
  const a1 = cluster.node("a1");
  const first = cluster.addClient(a1);
  await write(cluster, first, 5);
  const copy = a1.copy();
  for (const node of [cluster.addMachine(0), cluster.addMachine(0)]) {
    await node.start();
    await give(cluster, a1, { addNode: orderFor(node) });
    await until(cluster, () => cluster.operator.isVoter(node));
  }
  await write(cluster, first, 5);
  first.vanish();
  cluster.operator.doomed.add(a1);
  if (how === "init") a1.init();
  else a1.wipe(copy);
  await a1.start();
  await write(cluster, cluster.addClient(a1), 20);
  await until(cluster, () => a1.fate === "superseded" && cluster.operator.isVoter(a1));
  await cluster.settle();
  expect(a1.commitIndex).toBe(30);
});

test("a learner that only the lost sites had admitted does not outlive the eviction", async () => {
  const cluster = await Cluster.start({ shape: [1, 1, 1], oneWayMs: (x, y) => (x === 1 && y === 2 ? 150 : 20) });
  const [a1, , c1] = cluster.nodes;
  const client = cluster.addClient(a1);
  await write(cluster, client, 5);
  const d1 = cluster.addMachine(3);
  await give(cluster, a1, { addSite: { name: "d", nodes: [orderFor(d1)] } });
  await until(cluster, () => roleAt(c1, "d") === "invited");
  // c votes for the stop sign that admits d, and crashes before it can deliver it.
  cluster.network.cuts.add((from, to) => from === d1 && (to === c1 || to.name === "b1"));
  await d1.start();
  await cluster.run(1, client.append());
  const holdsStopSign = () =>
    c1.replica.site.wan.lanes.some(({ held }) => held.some(({ data }) => codecs.streamBatch.decode(data).stopSign));
  await until(cluster, holdsStopSign, 0.5);
  await cluster.run(2);
  c1.crash();
  cluster.network.cuts.clear();
  const reconnect = cutOff(cluster, (node) => node === c1);
  await cluster.run(200);
  await c1.start();
  await until(cluster, () => roleAt(d1, "d") === "voter");
  await write(cluster, client, 20);
  await cluster.run(2000);
  expect(roleAt(c1, "d")).toBe("invited");
  cluster.operator.bury(0);
  cluster.operator.bury(1);
  cluster.checker.keepWhatIsAt([2]);
  d1.isOutcast = true;
  await give(cluster, c1, { evict: ["a", "b"] });
  await write(cluster, cluster.addClient(c1), 3);
  cluster.operator.doomed.add(d1);
  reconnect();
  await cluster.run(3000);
  expect([d1.fate, roleAt(c1, "d")]).toEqual(["evicted", "evicted"]);
});

test("an order to evict that was left in a crashed node's lane does not strike the site's next incarnation", async () => {
  const cluster = await Cluster.start({ shape: [3, 1, 1] });
  const [a1, , a3, , c1] = cluster.nodes;
  await write(cluster, cluster.addClient(a1), 5);
  c1.crash();
  cluster.checker.excuse(2);
  await cluster.run(5000);
  const reconnect = cutOff(cluster, (node) => node === a3);
  a3.order({ evict: ["c"] });
  await cluster.run(5);
  a3.crash();
  reconnect();
  await give(cluster, a1, { evict: ["c"] });
  c1.wipe();
  await c1.start();
  await give(cluster, a1, { addSite: { name: "c", nodes: [orderFor(c1)] } });
  await until(cluster, () => roleAt(a1, "c") === "voter");
  cluster.operator.doomed.add(c1);
  await a3.start();
  await cluster.run(10_000);
  expect([roleAt(a1, "c"), c1.fate]).toEqual(["voter", undefined]);
});

test("a node that comes back empty fails no call", async () => {
  const cluster = await Cluster.start({ shape: [3] });
  const a3 = cluster.node("a3");
  const client = cluster.addClient(a3);
  await write(cluster, client, 10);
  a3.wipe();
  await a3.start();
  await write(cluster, client, 50);
  expect(client.failures.map(({ message }) => message)).toEqual([]);
});

test("an eviction that would leave only a leaving site is refused", async () => {
  const cluster = await Cluster.start({ shape: [1, 1] });
  const [a1, b1] = cluster.nodes;
  await write(cluster, cluster.addClient(a1), 5);
  await cluster.run(2000);
  propose(b1.engine, { removeSite: "a" });
  await until(cluster, () => roleAt(a1, "a") === "leaving", 1);
  cluster.operator.bury(1);
  await cluster.run(3000);
  expect(() => propose(a1.engine, { evict: ["b"] })).toThrow("Every survivor is being removed");
});

test("late knocks do not refound a site that has healed itself", async () => {
  const cluster = await Cluster.start({ shape: [1, 1, 3] });
  const [a1, , c1, c2, c3] = cluster.nodes;
  await write(cluster, cluster.addClient(a1), 5);
  cutOff(cluster, (node) => node.site === 2);
  const late = [];
  for (const node of [c2, c3]) {
    node.wipe();
    const reconnect = cutOff(cluster, (each) => each === node);
    await node.start();
    await cluster.run(2000);
    const { envoy } = node.replica;
    late.push(envoy.encode({ knock: envoy.herald.knock(Infinity) }));
    reconnect();
    await until(cluster, () => cluster.operator.isVoter(node));
  }
  await cluster.run(3000);
  for (const bytes of late) a1.engine.receive("wan", bytes);
  await cluster.run(300);
  cluster.network.heal();
  await cluster.run(5000);
  expect([c1.fate, c2.fate, c3.fate]).toEqual([undefined, undefined, undefined]);
});

test.for([0, 1])("a site that was initialised again is recognised after %i changes of speaker", async (changes) => {
  const cluster = await Cluster.start({ shape: [1, 1, 3] });
  const nodes = cluster.sites[2];
  await write(cluster, cluster.addClient(cluster.nodes[0]), 20);
  if (changes) nodes[0].replica.transferSpeaker(1);
  await cluster.run(3000);
  for (const node of nodes) node.init();
  for (const node of nodes) node.hasForgotten = true;
  for (const node of nodes) cluster.operator.doomed.add(node);
  await cluster.run(3000);
  for (const node of nodes) await node.start();
  await cluster.run(6000);
  expect(nodes.map(({ fate }) => fate)).toEqual(nodes.map(() => "superseded"));
});

test("a short silence of a leaving site does not cost what it has acknowledged", async () => {
  const cluster = await Cluster.start({ shape: [1, 1, 1] });
  const [a1, , c1] = cluster.nodes;
  const client = cluster.addClient(c1);
  await write(cluster, client, 5);
  await cluster.run(1000);
  cluster.operator.doomed.add(c1);
  propose(a1.engine, { removeSite: "c" });
  await cluster.run(10);
  const reconnect = cutOff(cluster, (node) => node === c1);
  for (let count = 0; count < 5; count++) await cluster.run(10, client.append("site"));
  // As `removeSite` does.
  for (let count = 0; count < 30; count++) await cluster.run(100, tryOrder(a1, { removeSite: "c" }));
  reconnect();
  await cluster.run(10_000);
  expect(cluster.checker.stream.length).toBe(client.acks.length);
});

test("a node that learns that its site has forgotten first lets the only other voter learn it too", async () => {
  const cluster = await Cluster.start({ shape: [1, 1, 3] });
  const nodes = cluster.sites[2];
  await write(cluster, cluster.addClient(nodes[0]), 20);
  await cluster.run(3000);
  for (const node of nodes) node.init();
  for (const node of nodes) cluster.operator.doomed.add(Object.assign(node, { hasForgotten: true }));
  const running = nodes.slice(0, 2);
  for (const node of running) await node.start();
  await cluster.run(6000);
  expect(running.map(({ fate }) => fate)).toEqual(["superseded", "superseded"]);
});
