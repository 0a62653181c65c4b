import { expect, test, vi } from "vitest";
import { DEFAULT_SETTINGS } from "../../src/node/settings.js";
import { readPeerFrame } from "../../src/transport/peer-frame.js";
import { busyCluster, percentile } from "./scenario.js";

const { heartbeatMs } = DEFAULT_SETTINGS.lan;

/** Over the next two seconds: the heartbeats that a node gets from a3, and the longest gaps between frames and stamps. */
async function listen(cluster, name = "a2") {
  const { engine } = cluster.node(name);
  const timesMs = { frames: [], heartbeats: [], stamps: [] };
  const fromMs = cluster.scheduler.nowMs;
  engine.receive = (level, bytes) => {
    const { node, beat, packet } = readPeerFrame(bytes, level);
    const kinds = { frames: true, heartbeats: beat.rows.length > 0, stamps: packet?.lives.length > 0 };
    for (const kind in kinds) if (node === "a3" && kinds[kind]) timesMs[kind].push(cluster.scheduler.nowMs);
    Object.getPrototypeOf(engine).receive.call(engine, level, bytes);
  };
  await cluster.run(2000);
  const gapMs = (times) => Math.max(...[...times, fromMs + 2000].map((atMs, at) => atMs - (times[at - 1] ?? fromMs)));
  return { heartbeats: timesMs.heartbeats.length, gapMs: gapMs(timesMs.frames), stampGapMs: gapMs(timesMs.stamps) };
}

test("heartbeats thin out while values flow, no link falls silent, and a fault brings them back", async () => {
  const { cluster, writers } = await busyCluster([3], {}, 20);
  // The two nodes that only vote have nothing to tell each other.
  for (const writer of writers.slice(1)) writer.append = () => {};
  await cluster.run(2000);
  const flowing = await listen(cluster);
  expect(flowing.heartbeats).toBeLessThan(2000 / heartbeatMs / 4);
  expect(flowing.gapMs).toBeLessThan(1.1 * heartbeatMs);

  cluster.network.cuts.add((from, to) => from.name === "a2" && to.name === "a1");
  await cluster.run(200);
  expect((await listen(cluster)).heartbeats).toBeGreaterThan((0.9 * 2000) / heartbeatMs);
});

test("a lost last frame is sent again after one heartbeat, also while values flow", async () => {
  const { cluster, writers } = await busyCluster([3], {}, 10);
  for (const writer of writers.slice(1)) writer.append = () => {};
  await cluster.run(2000);
  cluster.network.cuts.add((from, to) => from.name === "a1" && "seat" in to);
  await cluster.run(10);
  cluster.network.heal();
  expect(await percentile(cluster, [writers[0]], 300, 0.999)).toBeLessThan(heartbeatMs + 10);
});

test("a node's votes show how far its disk has come once in each heartbeat, also while values flow", async () => {
  const { cluster } = await busyCluster([3], {}, 10);
  await cluster.run(3000);
  expect((await listen(cluster, "a1")).stampGapMs).toBeLessThan(heartbeatMs + 15);
});

test("a second vote costs no turn", async () => {
  const { cluster, writers } = await busyCluster([3], {}, 10);
  for (const writer of writers.slice(1)) writer.append = () => {};
  cluster.node("a3").diskMs = 4;
  await cluster.run(2000);
  const { replica } = cluster.node("a1");
  const [turn, before] = [vi.spyOn(replica, "turn"), writers[0].acks.length];
  await cluster.run(1000);
  // One to suggest, and one to deliver.
  expect(turn.mock.calls.length / (writers[0].acks.length - before)).toBeLessThan(2.5);
});
