// Evictions that meet a snapshot half way.
import { expect, test } from "vitest";
import { kvCodecs } from "../../src/kv/messages.js";
import { answer } from "../../src/node/answers.js";
import { stateCodecs } from "../../src/state/records.js";
import { codecs } from "../../src/transport/codecs.js";
import { decodeFrame } from "../../src/transport/envelope.js";
import { Cluster } from "./cluster.js";
import { give, orderFor, roleAt, tryOrder, until, write } from "./script.js";

/** Site c is starting again, and only a snapshot can help it. */
async function siteLeftBehind() {
  const settings = () => ({ retentionBytes: 4000, cacheBytes: 0, chunkBytes: 200 });
  const cluster = await Cluster.start({ shape: [1, 1, 3], settings });
  const client = cluster.addClient(cluster.nodes[0], true);
  await write(cluster, client, 5);
  for (const node of cluster.sites[2]) node.crash();
  await write(cluster, client, 100);
  await cluster.run(1000);
  for (const node of cluster.sites[2]) await node.start();
  return { cluster, client };
}

/** Holds back the last chunk of a node's snapshot, as a long transfer would. */
function holdLastChunk({ engine }) {
  const receive = engine.receive.bind(engine);
  const held = [];
  engine.receive = (level, bytes) =>
    decodeFrame(codecs.peerFrame, bytes).chunk?.last ? held.push([level, bytes]) : receive(level, bytes);
  const release = () => {
    engine.receive = receive;
    receive(...held[0]);
  };
  return { held, release };
}

test("a sound snapshot that spans an eviction is kept by its receiver", async () => {
  const { cluster, client } = await siteLeftBehind();
  const [a1, b1, , , c3] = cluster.nodes;
  const { held, release } = holdLastChunk(c3);
  await until(cluster, () => held.length > 0 && c3.commitIndex >= 105);
  cluster.operator.bury(b1.site);
  await give(cluster, a1, { evict: ["b"] });
  await until(cluster, () => roleAt(c3, "b") === "evicted");
  await write(cluster, client, 3);
  await cluster.run(3200);
  release();
  // As reads with `atLeast` do.
  for (let count = 0; count < 300; count++) {
    for (const runner of c3.engine?.machines.runners ?? []) void runner.reach("applied", 108, 1000);
    await cluster.run(1);
  }
  await cluster.run(2000);
  expect([c3.fate, c3.engine.machines.standing]).toEqual([undefined, "confirmed"]);
  expect(cluster.snapshots.filter(({ to }) => to === c3)).toHaveLength(1);
});

test("a site whose donor is fenced before it leaps turns to a survivor", async () => {
  const { cluster } = await siteLeftBehind();
  const [a1, b1, c1, c2, c3] = cluster.nodes;
  const holds = [c2, c3].map(holdLastChunk);
  await until(cluster, () => holds.every(({ held }) => held.length > 0));
  const donor = cluster.node(c1.engine.recovery.donor);
  const [survivor, lost] = [donor === a1 ? b1 : a1, donor.name[0]];
  cluster.operator.bury(donor.site);
  await give(cluster, survivor, { evict: [lost] });
  await until(cluster, () => c1.replica.site.wan.electorate.fenced.length > 0);
  for (const { release } of holds) release();
  await cluster.run(8000);
  expect([roleAt(survivor, lost), c1.commitIndex]).toEqual(["evicted", 105]);
});

test("an eviction ordered at a site that is behind spares a voter that it has not heard of", async () => {
  const settings = () => ({ retentionBytes: 4000, cacheBytes: 0, chunkBytes: 200 });
  const cluster = await Cluster.start({ shape: [1, 1, 1], settings });
  const [a1, b1, c1] = cluster.nodes;
  const client = cluster.addClient(b1, true);
  await write(cluster, client, 5);
  c1.crash();
  await write(cluster, client, 30);
  const d1 = cluster.addMachine(3);
  await d1.start();
  await give(cluster, b1, { addSite: { name: "d", nodes: [orderFor(d1)] } });
  await until(cluster, () => roleAt(d1, "d") === "voter");
  await write(cluster, client, 100);
  await cluster.run(1000);
  cluster.operator.bury(a1.site);
  await c1.start();
  const { held, release } = holdLastChunk(c1);
  // Each repeat of the last chunk is another half second of orders.
  for (let count = 0; count < 100 && held.length < 3; count++) await cluster.run(100, tryOrder(c1, { evict: ["a"] }));
  release();
  await cluster.run(10_000);
  expect([d1.fate, roleAt(b1, "d")]).toEqual([undefined, "voter"]);
});

test("the last site goes back to its earlier state when the sites that it copied from are evicted", async () => {
  const { cluster } = await siteLeftBehind();
  const nodes = cluster.sites[2];
  const [c1] = nodes;
  const holds = nodes.slice(1).map(holdLastChunk);
  await until(cluster, () => holds.every(({ held }) => held.length > 0));
  for (const site of [0, 1]) cluster.operator.bury(site);
  for (const { release } of holds) release();
  // The power fails between the switch of the state and the leap.
  await until(cluster, () => nodes.every(({ engine }) => engine.machines.durable > 100), 0.5);
  for (const node of nodes) node.crash();
  for (const node of nodes) await node.start();
  await cluster.run(5000);
  cluster.checker.keepWhatIsAt([2]);
  await give(cluster, c1, { evict: ["a", "b"] });
  await write(cluster, cluster.addClient(c1, true), 3);
  await until(cluster, () => nodes.every(({ engine }) => engine.machines.isConfirmed));
  await cluster.settle();
  expect(nodes.map(({ fate, engine }) => [fate, engine.machines.durable])).toEqual(nodes.map(() => [undefined, 8]));
});

/** The first `count` nodes of site c have copied state from sites that are then lost, and c has not leapt. */
async function copiedFromLostSites(count) {
  const { cluster } = await siteLeftBehind();
  const nodes = cluster.sites[2];
  const copiers = nodes.slice(0, count);
  const holds = nodes.slice(1).map(holdLastChunk);
  await until(cluster, () => holds.every(({ held }) => held.length > 0));
  for (const site of [0, 1]) cluster.operator.bury(site);
  cluster.checker.keepWhatIsAt([2]);
  for (const { release } of holds.slice(0, count - 1)) release();
  await until(cluster, () => copiers.every(({ engine }) => engine.machines.durable > 100), 0.5);
  for (const node of nodes) node.crash();
  for (const node of nodes) await node.start();
  await cluster.run(2000);
  return cluster;
}

test.each([
  { copiers: 1, backlog: 0 },
  { copiers: 1, backlog: 150 },
  { copiers: 2, backlog: 0 },
  { copiers: 2, backlog: 150 },
])("survivors drop state from a lost history and keep their votes: %o", async ({ copiers, backlog }) => {
  const cluster = await copiedFromLostSites(copiers);
  const c3 = cluster.node("c3");
  const client = cluster.addClient(c3, true);
  // These come before the fork, so the stream forks beyond the index of the copy.
  for (let count = 0; count < backlog; count++) client.append("site");
  await cluster.run(2000);
  await give(cluster, c3, { evict: ["a", "b"] });
  await write(cluster, client, 10);
  await cluster.run(3000);
  await cluster.settle();
  expect(cluster.sites[2].map(({ fate, commitIndex }) => fate ?? commitIndex)).toEqual(Array(3).fill(15 + backlog));
});

test("a node answers no read, and gives no backup, from a copy that its stream has not confirmed", async () => {
  const cluster = await copiedFromLostSites(1);
  const { engine } = cluster.node("c1");
  const request = stateCodecs.topicRead.encode({ topic: "none", from: 0 });
  const questions = [
    { query: { machine: "$topics", request, atLeast: 50 } },
    { query: { machine: "$topics", request } },
    { query: { machine: "$kv", request: kvCodecs.query.encode({ watch: { keys: { ranged: true }, from: 1 } }) } },
    { resultsOf: { machine: "fold", indexes: [50] } },
    { backup: { fetch: { id: 1, view: 0, after: new Uint8Array() }, local: true } },
  ];
  const replies = Promise.all(questions.map((question) => answer(engine, undefined, question)));
  const watch = engine.watches.feed.add(undefined, {
    id: 1,
    keys: { key: Buffer.from("k") },
    from: { revision: 1, offset: 0 },
  });
  const held = engine.watches.untilChanged({ key: Buffer.from("k") }, 1, 30_000);
  await cluster.run(31_000);
  // The feed has not so much as looked at the copy.
  expect([watch.state, await held]).toEqual(["new", 1]);
  expect(await replies).toMatchObject([
    undefined,
    undefined,
    undefined,
    undefined,
    { chunk: { refusal: "it is catching up itself" } },
  ]);
});

test("a site in which no node has state gets it from another site", async () => {
  const { cluster } = await siteLeftBehind();
  await cluster.settle();
  for (const node of cluster.sites[2]) {
    node.crash();
    node.state.records.clear();
    await node.start();
  }
  await cluster.settle();
  expect(cluster.sites[2].map(({ engine }) => engine.machines.durable)).toEqual([105, 105, 105]);
});

test("evicted sites that return together, within reach of a survivor, stop before they pass a barrier", async () => {
  const oneWayMs = (from, to) => (from === 1 || to === 1 ? 150 : 2);
  const cluster = await Cluster.start({ shape: [1, 1, 1], commit: "origin", oneWayMs });
  const [a1, b1, c1] = cluster.nodes;
  // b comes to rest, so a and c can decide for a while without it.
  await write(cluster, cluster.addClient(a1), 100);
  for (const site of [0, 2]) cluster.operator.bury(site);
  cluster.checker.keepWhatIsAt([1]);
  await cluster.run(2000);
  await give(cluster, b1, { evict: ["a", "c"] });
  await write(cluster, cluster.addClient(b1), 5);
  const passed = [];
  for (const node of [a1, c1]) {
    cluster.operator.doomed.add(Object.assign(node, { destroyed: false, isOutcast: true }));
    await node.start();
    node.whenAwake((engine) => engine.barrier(5000).then((index = -1) => index >= 0 && passed.push(index)));
  }
  await cluster.run(6000);
  expect({ passed, fates: [a1.fate, c1.fate] }).toEqual({ passed: [], fates: ["evicted", "evicted"] });
});
