import { expect, test } from "vitest";
import { DEFAULT_SETTINGS } from "../../src/node/settings.js";
import { readPeerFrame } from "../../src/transport/peer-frame.js";
import { busyCluster, percentile } from "./scenario.js";

const { heartbeatMs } = DEFAULT_SETTINGS.lan;

/** Over the next two seconds: the heartbeats that a2 gets from a3, and the longest gap between any of its frames. */
async function listen(cluster) {
  const { engine } = cluster.node("a2");
  const heard = { heartbeats: 0, gapMs: 0 };
  let lastMs = cluster.scheduler.nowMs;
  engine.receive = (level, bytes) => {
    const { node, beat } = readPeerFrame(bytes, level);
    if (node === "a3") {
      heard.heartbeats += Number(beat.rows.length > 0);
      heard.gapMs = Math.max(heard.gapMs, cluster.scheduler.nowMs - lastMs);
      lastMs = cluster.scheduler.nowMs;
    }
    Object.getPrototypeOf(engine).receive.call(engine, level, bytes);
  };
  await cluster.run(2000);
  return { ...heard };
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
  const [a1, a2] = cluster.nodes.map(({ replica }) => replica.peers.vetting);
  const credentials = (vetting, peer) => vetting.credentialsFor(peer, 0, -Infinity);
  for (let step = 0; step < 8; step++) {
    const written = credentials(a2, 2).lives.at(-1).serial;
    await cluster.run(heartbeatMs + 15);
    expect(credentials(a1, 1).yours.serial).toBeGreaterThanOrEqual(written);
  }
});
