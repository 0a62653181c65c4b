import { expect, test } from "vitest";
import { readPeerFrame } from "../../src/transport/peer-frame.js";
import { busyCluster } from "./scenario.js";

/** Over the next second: which lanes of the first site's log get batches. */
async function busyLanes(cluster) {
  const firstRounds = () => cluster.node("a1").replica.lan.cursor().rounds;
  const before = firstRounds();
  await cluster.run(1000);
  return firstRounds().map((round, lane) => round > before[lane]);
}

test("the speaker's lane carries the requests and barriers of all nodes", async () => {
  const { cluster, finish } = await busyCluster([3, 1, 1]);
  await cluster.run(2000);
  const barrier = cluster.node("a2").engine.barrier(1000);
  const { length } = cluster.checker.stream;
  expect(await busyLanes(cluster)).toEqual([true, false, false]);
  expect(await barrier).toBeGreaterThanOrEqual(length);
  expect(await finish()).toEqual([]);
});

test("a node orders its requests itself while the speaker drops them, and forwards again later", async () => {
  const { cluster, pauseMs, finish } = await busyCluster([3, 1, 1]);
  await cluster.run(2000);
  const { engine } = cluster.node("a1");
  const receive = engine.receive.bind(engine);
  engine.receive = (level, bytes) => readPeerFrame(bytes, level).forward || receive(level, bytes);
  expect(await pauseMs(1000)).toBeLessThan(600);
  expect(await busyLanes(cluster)).toEqual([true, true, true]);
  engine.receive = receive;
  await cluster.run(5000);
  expect(await busyLanes(cluster)).toEqual([true, false, false]);
  expect(await finish()).toEqual([]);
});

test("under version 1 of the rules every node orders its own requests, and no lease is logged", async () => {
  const { cluster } = await busyCluster([3, 1, 1], { rules: 1, isOld: true });
  await cluster.run(2000);
  expect(await busyLanes(cluster)).toEqual([true, true, true]);
  expect(cluster.node("a1").replica.site.lease).toBeFalsy();
});
