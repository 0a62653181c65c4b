// A node freezes at an awkward moment, and the others go on long before they would take it for dead.
import { expect, test } from "vitest";
import { DEFAULT_SETTINGS } from "../../src/node/settings.js";
import { Cluster } from "./cluster.js";
import { Random } from "./random.js";
import { busyCluster, percentile } from "./scenario.js";

const settings = () => ({ lan: { ...DEFAULT_SETTINGS.lan, timeoutMs: 60_000 } });

test("a node that missed the last skip of a frozen one learns it from a third", async () => {
  const cluster = await Cluster.start({ shape: [3], settings });
  const writer = cluster.addClient(cluster.node("a3"));
  await cluster.run(1000, writer.append());
  cluster.network.cuts.add((from, to) => from.name === "a1" && to.name === "a3");
  await cluster.run(5, writer.append());
  await cluster.run(1000, cluster.node("a1").pause(60_000));
  expect(writer.acks).toHaveLength(2);
});

test("a frozen node is revoked when the others wait in the very round that it has come to", async () => {
  const cluster = await Cluster.start({ shape: [3], settings });
  const writer = cluster.addClient(cluster.node("a2"));
  await cluster.run(1000);
  for (let count = 0; count < 3; count++) await cluster.run(3, writer.append());
  await cluster.run(2);
  const [a1, a2] = cluster.nodes.map(({ replica }) => replica.lan.index);
  expect(a2).toBe(a1);
  cluster.node("a1").pause(60_000);
  await cluster.run(100, writer.append());
  expect(writer.acks).toHaveLength(4);
});

test("a quick node that strides after a fault of its own does not use up the revocation of the next", async () => {
  const { cluster, writers } = await busyCluster([3], { settings }, 5);
  await cluster.run(500, cluster.node("a2").pause(200));
  expect(cluster.node("a2").replica.proposer.isSlow).toBe(true);
  await cluster.run(150, cluster.node("a1").pause(1200));
  expect(await percentile(cluster, writers.slice(1), 1000, 0.99)).toBeLessThan(15);
});

test("a node that missed the last value of a frozen one asks for it as soon as that lane is revoked", async () => {
  const cluster = await Cluster.start({ shape: [3], settings });
  const [first, second, third] = cluster.nodes.map((node) => cluster.addClient(node));
  await cluster.run(1000, first.append());
  cluster.network.cuts.add((from, to) => from.name === "a1" && to.name === "a3");
  await cluster.run(3, first.append());
  cluster.node("a1").pause(60_000);
  await cluster.run(100, second.append(), third.append());
  expect([second.acks.length, third.acks.length]).toEqual([1, 1]);
});

test("whatever a frozen node's last frames reach, the others are done within 200 ms", async () => {
  const late = [];
  for (let seed = 1; seed <= 100; seed++) {
    const random = new Random(seed);
    const cluster = await Cluster.start({ shape: [random.pick([3, 5])], seed, settings });
    const writers = cluster.nodes.map((node) => cluster.addClient(node));
    const victim = random.pick(writers);
    const others = writers.filter((writer) => writer !== victim);
    const write = async (count, pick) => {
      for (let left = count; left > 0; left--) await cluster.run(random.between(0, 3), pick().append());
    };
    await cluster.run(random.pick([200, 2300]));
    await write(1 + random.below(6), () => random.pick(writers));
    const deaf = others.filter(() => random.chance(0.5)).map(({ node }) => node);
    cluster.network.cuts.add((from, to) => from === victim.node && deaf.includes(to));
    await write(random.below(4), () => random.pick([victim, random.pick(writers)]));
    victim.node.pause(60_000);
    victim.vanish();
    const last = random.pick(others);
    await write(3, () => last);
    await cluster.run(200);
    if (!others.every((writer) => writer.isDone)) late.push(seed);
  }
  expect(late).toEqual([]);
});

test("a node that once froze in a write does not take the place of the one that is really slow", async () => {
  const { cluster, writers } = await busyCluster([3], { settings }, 10);
  cluster.node("a3").diskMs = 60;
  await cluster.run(2000);
  while (!cluster.node("a2").isWriting) await cluster.run(0.05);
  await cluster.run(3500, cluster.node("a2").pause(2000));
  expect(await percentile(cluster, [writers[0]], 1000, 0.9)).toBeLessThan(10);
});

test("a node that freezes again and again is revoked as quickly as the first time", async () => {
  const { cluster, writers } = await busyCluster([3], { settings }, 5);
  const worstMs = [];
  for (let count = 0; count < 4; count++) {
    // Without a stride to cover it, each freeze needs a revocation.
    cluster.node("a1").replica.proposer.skipAhead = () => {};
    cluster.node("a1").pause(180);
    worstMs.push(await percentile(cluster, writers.slice(1), 1000, 0.999));
  }
  expect(Math.min(...worstMs)).toBeGreaterThan(DEFAULT_SETTINGS.lan.slowMs);
  expect(Math.max(...worstMs)).toBeLessThan(worstMs[0] + 20);
});
