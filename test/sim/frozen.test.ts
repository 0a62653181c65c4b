// A node freezes at an awkward moment, and the others go on long before they would take it for dead.
import { expect, test } from "vitest";
import { DEFAULT_SETTINGS } from "../../src/node/settings.js";
import { Cluster } from "./cluster.js";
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
