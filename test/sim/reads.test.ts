// A linearizable read leaves a batch without entries in its site's lane.
import { expect, test } from "vitest";
import { Cluster } from "./cluster.js";
import { until, write } from "./script.js";

const RETENTION_BYTES = 16_384;
const batchesAt = (node) => [...node.log.records.keys()].filter((key) => key[0] === "w").length;

async function read(cluster, node, count) {
  for (let done = 0; done < count; done++) await cluster.run(5, node.engine.barrier(1000));
  await cluster.run(3000);
}

test("reads push no entry out of the retention, and what they leave is trimmed", async () => {
  const cluster = await Cluster.start({
    shape: [3],
    settings: () => ({ retentionBytes: RETENTION_BYTES, cacheBytes: 0 }),
  });
  const [a1] = cluster.nodes;
  await write(cluster, cluster.addClient(a1, true), 3);
  await read(cluster, a1, 800);
  for (const node of cluster.nodes) {
    expect(node.turn.head).toMatchObject({ firstIndex: 1, lastIndex: 3 });
    // Each weighs over 128 bytes, and a checkpoint comes after 50 of them.
    expect(batchesAt(node)).toBeLessThan(3 + RETENTION_BYTES / 128 + 50);
  }
  await cluster.settle();
});

test("nobody is taught from a lane that has lost its empty batches, not even by a node that copied it", async () => {
  const settings = () => ({ retentionBytes: RETENTION_BYTES, cacheBytes: 0 });
  const cluster = await Cluster.start({ shape: [3, 1, 1], settings, oneWayMs: () => 1 });
  const [a1, a2, , b1, c1] = cluster.nodes;
  const client = cluster.addClient(a1, true);
  await write(cluster, client, 3);
  c1.crash();
  await cluster.run(2000);
  await read(cluster, a1, 400);
  await write(cluster, client, 3);
  a2.wipe();
  await a2.start();
  await until(cluster, () => cluster.operator.isVoter(a2));
  await until(cluster, () => a2.replica.transferSpeaker(1) ?? cluster.speakerOf(0) === a2);
  expect(a2.turn.head.firstIndex).toBe(1);
  b1.crash();
  await c1.start();
  await write(cluster, client, 3);
  await cluster.settle();
  await cluster.run(500);
  expect(cluster.snapshots.filter(({ to }) => to === c1).map(({ from }) => from.name)).toEqual(["a2"]);
});
