import { expect, test, vi } from "vitest";
import { readImage } from "../../src/snapshot/site-image.js";
import { codecs } from "../../src/transport/codecs.js";
import { decodeFrame } from "../../src/transport/envelope.js";
import { Cluster } from "./cluster.js";
import { write } from "./script.js";

/** A cluster that has gone on so far without `names` that only a snapshot can help them. They are starting again. */
async function leftBehind(shape: number[], names: string[]) {
  const cluster = await Cluster.start({
    shape,
    settings: () => ({ retentionBytes: 4000, cacheBytes: 0, chunkBytes: 200 }),
  });
  const client = cluster.addClient(cluster.nodes[0], true);
  const write = async (count: number) => {
    for (let done = 0; done < count; done++) await cluster.run(40, client.append());
  };
  const victims = names.map((name) => cluster.node(name));
  await write(5);
  for (const node of victims) node.crash();
  await write(60);
  for (const node of victims) await node.start();
  const downloading = (node) => node.state.records.has("!download");
  const midTransfer = async (node = victims[0]) => {
    for (let steps = 0; !downloading(node); steps++) await cluster.run(0.5, expect(steps).toBeLessThan(20_000));
    await cluster.run(3);
    expect(downloading(node)).toBe(true);
    return cluster.node(node.engine.recovery.donor);
  };
  const route = () => cluster.snapshots.map(({ from, to }) => `${from.name}>${to.name}`);
  return { cluster, write, midTransfer, route };
}

const framesTo = (node) => {
  const receive = vi.spyOn(node.engine, "receive");
  return () => receive.mock.calls.map(([, bytes]) => decodeFrame(codecs.peerFrame, bytes));
};

test("a receiver that is killed goes on where it was", async () => {
  const { cluster, midTransfer, route } = await leftBehind([3], ["a3"]);
  const donor = await midTransfer();
  cluster.node("a3").crash();
  await cluster.run(100);
  const frames = framesTo(donor);
  await cluster.heal();
  await cluster.settle();
  expect(route()).toEqual([`${donor.name}>a3`]);
  expect(frames().find(({ fetch }) => fetch).fetch.after.length).toBeGreaterThan(0);
});

test("when its donor is killed, a receiver turns to another", async () => {
  const { cluster, midTransfer, route } = await leftBehind([3], ["a3"]);
  (await midTransfer()).crash();
  await cluster.settle();
  expect(route()).toEqual(["a2>a3"]);
});

test("chunks of a second snapshot that arrive during an install are ignored", async () => {
  const { cluster, midTransfer, route } = await leftBehind([3], ["a3"]);
  const [other, receiver] = [cluster.node("a2"), cluster.node("a3")];
  await midTransfer();
  const frames = framesTo(receiver);
  const fetch = { id: 42, withLog: true, machines: [] };
  other.engine.receive("lan", receiver.replica.envoy.encode({ fetch }));
  await cluster.settle();
  expect(frames().some(({ chunk }) => chunk?.id === 42 && chunk.records.length > 0)).toBe(true);
  expect(route()).toEqual(["a1>a3"]);
});

test("a node that falls behind again while it installs one snapshot takes a second", async () => {
  const { cluster, write, midTransfer, route } = await leftBehind([3], ["a3"]);
  await midTransfer();
  cluster.node("a3").pause(8000);
  await write(200);
  await cluster.settle();
  expect(route()).toHaveLength(2);
});

test("a site takes one snapshot over the WAN, and its other nodes copy that", async () => {
  const { cluster, write, route } = await leftBehind([1, 1, 3], ["c1", "c2", "c3"]);
  await write(100);
  await cluster.settle();
  expect(route().sort()).toEqual(["a1>c1", "c1>c2", "c1>c3"]);
});

test("a site does not leap until a majority of its nodes has the state", async () => {
  const { cluster, midTransfer } = await leftBehind([1, 1, 2], ["c1", "c2"]);
  await midTransfer(cluster.node("c2"));
  expect(cluster.node("c1").engine.machines.durable).toBeGreaterThan(40);
  expect(cluster.node("c1").turn.head.firstIndex).toBe(1);
  cluster.node("c1").crash();
  await cluster.run(500);
  await cluster.heal();
  await cluster.settle();
});

test("a late first chunk from before the donor restarted is not joined to chunks from after", async () => {
  const { cluster, write } = await leftBehind([3], ["a3"]);
  const [donor, receiver] = [cluster.node("a1"), cluster.node("a3")];
  const receive = receiver.engine.receive.bind(receiver.engine);
  const held = [];
  receiver.engine.receive = (level, bytes) =>
    decodeFrame(codecs.peerFrame, bytes).chunk?.view ? held.push(bytes) : receive(level, bytes);
  while (held.length === 0) await cluster.run(10);
  donor.crash();
  await cluster.run(1);
  await donor.start();
  await write(30);
  expect(new Set(held.map((bytes) => decodeFrame(codecs.peerFrame, bytes).chunk.view)).size).toBe(2);
  receiver.engine.receive = receive;
  receive("lan", held[0]);
  await cluster.settle();
});

test("an image holds the merged batches that lie after an early one, as the receiver may teach them", async () => {
  const cluster = await Cluster.start({ shape: [1, 1] });
  const node = cluster.node("a1");
  const { site } = node.replica;
  const value = (round, sequence) => ({ round, data: codecs.streamBatch.encode({ sequence }) });
  site.wan.receive(1, {
    epoch: 0,
    learn: { lane: 1, span: { from: 0, to: 12, values: [value(10, 2), value(11, 0)] } },
  });
  cluster.node("b1").crash();
  await cluster.run(10);
  cluster.addClient(node).append("site");
  await cluster.run(3000);
  expect(site.merger.save()).toMatchObject({ next: [0, 1], early: [{ lane: 1, round: 10 }] });
  const { slots } = await readImage(node.store);
  expect(slots.filter(({ lane }) => lane === 1).map(({ round }) => round)).toEqual([10, 11]);
});

test("a node whose state is ahead of its replayed log gives it to the only node that can vote with it", async () => {
  const cluster = await Cluster.start({ shape: [3], settings: () => ({ retentionBytes: 2000, checkpointMs: 50 }) });
  const [behind, wiped, donor] = cluster.nodes;
  const client = cluster.addClient(donor, true);
  await write(cluster, client, 3);
  behind.crash();
  await write(cluster, client, 80);
  await cluster.run(3000);
  client.append();
  await cluster.run(5);
  for (const runner of donor.engine.machines.runners) void runner.reach("durable", 84, 100);
  await cluster.run(5);
  donor.crash();
  wiped.wipe();
  for (const node of cluster.nodes) await node.start();
  await cluster.run(200);
  expect([donor.engine.machines.durable, donor.commitIndex]).toEqual([84, 83]);
  await cluster.settle(10_000);
  expect(cluster.snapshots).toContainEqual({ to: behind, from: donor });
});
