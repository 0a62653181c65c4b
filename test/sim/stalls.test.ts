// A disk stops under a node that is otherwise well. The clients are the production ones.
import { expect, test } from "vitest";
import { Cluster } from "./cluster.js";
import { Random } from "./random.js";
import { until } from "./script.js";

const TTL_MS = 1500;
const STALL_MS = 3000;

/** A user of site a that is attached to its speaker, or to another node. */
async function attachedUser(shape, atSpeaker, oneWayMs = 40) {
  const cluster = await Cluster.start({ shape, oneWayMs: () => oneWayMs });
  cluster.users.random = new Random(1);
  await cluster.run(2500);
  for (;;) {
    const user = cluster.users.addUser(0, 8000);
    const nodeOf = () => cluster.node(user.connection.pong.node);
    await cluster.run(100);
    if ((nodeOf() === cluster.speakerOf(0)) === atSpeaker) return { cluster, user, nodeOf };
    user.vanish();
  }
}

/** Runs the cluster until `call` settles. */
async function outcomeOf(cluster, call) {
  let isSettled = false;
  Promise.allSettled([call]).then(() => {
    isSettled = true;
  });
  await until(cluster, () => isSettled, 10);
  return call;
}

const CASES = [[3], [3, 1, 1]].flatMap((shape) =>
  ["log", "state"].flatMap((disk) => [true, false].map((atSpeaker) => ({ shape, disk, atSpeaker }))),
);

test.each(CASES)(
  "a lock is kept while $disk stalls: $shape, speaker $atSpeaker",
  async ({ shape, disk, atSpeaker }) => {
    const { cluster, user, nodeOf } = await attachedUser(shape, atSpeaker);
    const { kv } = user.client;
    const node = nodeOf();
    const askedAtMs = cluster.scheduler.nowMs;
    const lock = await outcomeOf(cluster, kv.lock("lock", { ttlMs: TTL_MS }));
    const watching = kv.watch("key").next();
    // The stall begins just before a renewal, which leaves the least time.
    await until(cluster, () => cluster.scheduler.nowMs > askedAtMs + TTL_MS, 10);
    const sent = user.channel.calls.length;
    await until(cluster, () => user.channel.calls.length > sent, 1);
    await cluster.run(TTL_MS / 3 - 5);
    node.stall(disk, STALL_MS);

    const stalledAtMs = cluster.scheduler.nowMs;
    await outcomeOf(cluster, Promise.all([kv.put("key", "1"), kv.get("key"), watching]));
    expect(cluster.scheduler.nowMs - stalledAtMs).toBeLessThan(TTL_MS);
    expect(nodeOf()).not.toBe(node);
    await cluster.run(STALL_MS);
    expect(await outcomeOf(cluster, kv.get(lock.key))).toBeDefined();
    expect(lock.signal.reason).toBeUndefined();
  },
);

test.each(["log", "state"])("a node is not ready while its %s stalls, and its own client is told why", async (disk) => {
  const { cluster, user, nodeOf } = await attachedUser([3], false);
  const node = nodeOf();
  const { channel } = cluster.users.serverOf(node);
  const append = () => outcomeOf(cluster, channel.append({ data: Buffer.alloc(8) }, "global", { timeoutMs: 200 }));
  node.stall(disk, STALL_MS);
  await cluster.run(1200, user.client.kv.put("key", "1"));
  await expect(append()).rejects.toThrow(/stuck on its disk; nothing was appended/);
  await cluster.run(STALL_MS);
  await expect(append()).resolves.toBe(2);
});

test.each([
  ["every disk is slow", 40, 300],
  ["the other sites are far away", 400, 0.3],
])("a client settles on one node when %s", async (_, oneWayMs, diskMs) => {
  const { cluster, user, nodeOf } = await attachedUser([3, 1, 1], true, oneWayMs);
  for (const node of cluster.sites[0]) node.diskMs = diskMs;
  let moves = 0;
  for (let step = 0, last = nodeOf(); step < 100; step++, last = nodeOf()) {
    await cluster.run(
      100,
      user.client.kv.put("key", "1").catch(() => {}),
    );
    if (nodeOf() !== last) moves++;
  }
  expect(moves).toBeLessThanOrEqual(2);
});
