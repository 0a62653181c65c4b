import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { TrimmedError } from "../../src/client/errors.js";
import { LockQueue } from "../../src/client/lock-queue.js";
import { Watcher } from "../../src/client/watcher.js";
import { times } from "../../src/common/collections.js";
import { CLI } from "../../src/dev/local-node.js";
import { embedded } from "../support/embedded.js";
import { launch } from "../support/processes.js";
import { eventually } from "../support/wait.js";

/** Longer than any test, so that nothing here is the work of a lease that ran out. */
const ttlMs = 600_000;
const lost = (lock) => eventually(() => expect(lock.signal.aborted).toBe(true));
const contenders = (kv, count) =>
  eventually(async () => {
    const { items } = await kv.range({ prefix: "d/" });
    expect(items).toHaveLength(count);
    return items.toSorted((a, b) => a.createRevision - b.createRevision);
  });

test("a holder is told when its key is deleted or overwritten, and leaves nothing behind", async () => {
  const { kv } = await (await embedded([1])).connect("a1");
  const first = await kv.lock("d", { ttlMs });
  await kv.delete({ prefix: "d/" });
  const second = await kv.lock("d", { ttlMs });
  await lost(first);
  expect(first.signal.reason).toMatchObject({ code: "LEASE_NOT_FOUND" });
  await first.release();
  await kv.put("other", "");
  expect([second.signal.aborted, await kv.get(second.key)]).toMatchObject([false, { createRevision: second.token }]);

  await kv.put(second.key, "off its lease");
  await lost(second);
  await second.release();
  await contenders(kv, 0);
});

test("holders and waiters learn of changes while the node is at its limit of subscriptions", async () => {
  const client = await (await embedded([1], { limits: { subscriptions: 1 } })).connect("a1");
  const { kv } = client;
  for (const topic of "abcd") void client.subscribe({ topic }).next();
  const holder = await kv.lock("d", { ttlMs });
  const next = kv.lock("d", { ttlMs });
  await contenders(kv, 2);
  const last = kv.lock("d", { ttlMs }).catch((error) => error);
  await kv.delete((await contenders(kv, 3))[2].key);
  expect(await last).toMatchObject({ code: "LEASE_NOT_FOUND" });
  await kv.delete(holder.key);
  await lost(holder);
  expect((await next).token).toBeGreaterThan(holder.token);
});

test("a waiter and a holder go on when the history that they watch is trimmed", async () => {
  const { kv } = await (await embedded([1])).connect("a1");
  const take = vi.spyOn(Watcher.prototype, "take");
  onTestFinished(() => take.mockRestore());
  const trimmed = [];
  take.mockImplementation(() => new Promise((_, reject) => trimmed.push(reject)));
  const holder = await kv.lock("d", { ttlMs });
  const next = kv.lock("d", { ttlMs });
  await eventually(() => expect(trimmed).toHaveLength(3));
  // The watches miss the delete, so only a read can show it.
  await kv.delete(holder.key);
  take.mockRestore();
  for (const reject of trimmed) reject(new TrimmedError("Revision 1 is trimmed", 4));
  await lost(holder);
  expect([holder.signal.reason.code, (await next).signal.aborted]).toEqual(["LEASE_NOT_FOUND", false]);
});

test("contenders are served in order, and each reads the queue once", async () => {
  const { kv } = await (await embedded([1])).connect("a1");
  const reads = vi.spyOn(LockQueue.prototype, "read");
  onTestFinished(() => reads.mockRestore());
  const holder = await kv.lock("d", { ttlMs });
  const tokens = [];
  const contend = async () => {
    const lock = await kv.lock("d", { ttlMs });
    tokens.push(lock.token);
    await lock.release();
  };
  const served = Promise.all(times(100, contend));
  const queued = await contenders(kv, 101);
  for (let count = 0; count < 20; count++) await kv.put("other", "");
  await holder.release();
  await served;
  expect(tokens).toEqual(queued.slice(1).map(({ createRevision }) => createRevision));
  expect(reads.mock.calls.length).toBeLessThanOrEqual(1 + 100);
});

test("a waiter that times out leaves the queue, and the one behind it goes on waiting", async () => {
  const { kv } = await (await embedded([1])).connect("a1");
  const holder = await kv.lock("d", { ttlMs, timeoutMs: 2 ** 40 });
  const impatient = kv.lock("d", { ttlMs, timeoutMs: 500 });
  const patient = kv.lock("d", { ttlMs });
  await expect(impatient).rejects.toMatchObject({ code: "LOCK_TIMEOUT", message: expect.stringContaining('"d"') });
  await contenders(kv, 2);
  expect(await Promise.race([patient, sleep(200)])).toBeUndefined();
  await holder.release();
  expect((await patient).token).toBeGreaterThan(holder.token);
  await expect(kv.lock("d", { timeoutMs: 0 })).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
});

test("a holder with a key of etcd's form is respected, and other keys under the name are not", async () => {
  const { kv } = await (await embedded([1])).connect("a1");
  const lease = await kv.grant(ttlMs);
  const hex = (await kv.timeToLive(lease)).alias.toString(16);
  for (const key of ["d/1", `d/b/${hex}`, `d/${hex}/${hex}`]) await kv.put(key, "", { lease });
  await (await kv.lock("d", { ttlMs })).release();

  await kv.put(`d/${hex}`, "from etcd", { lease });
  const waiting = kv.lock("d", { ttlMs });
  await contenders(kv, 5);
  expect(await Promise.race([waiting, sleep(200)])).toBeUndefined();
  expect(`${(await kv.leader("d")).value}`).toBe("from etcd");
  await kv.revoke(lease);
  expect((await waiting).signal.aborted).toBe(false);
});

test("closing a client releases its locks and its places in queues, and leaves its plain leases", async () => {
  const cluster = await embedded([1]);
  const [holder, waiter, { kv }] = await Promise.all([1, 2, 3].map(() => cluster.connect("a1")));
  const lock = await holder.kv.lock("d", { ttlMs });
  await holder.kv.put("leased", "", { lease: (await holder.kv.lease(ttlMs)).id });
  const waiting = waiter.kv.lock("d", { ttlMs }).catch((error) => error);
  await contenders(kv, 2);
  await waiter.close();
  expect(await waiting).toMatchObject({ name: "ClosedError" });
  await contenders(kv, 1);

  const written = holder.kv.put("work", "done");
  await holder.close();
  expect(lock.signal.reason).toMatchObject({ name: "ClosedError" });
  await lock.release();
  expect((await kv.lock("d", { ttlMs })).token).toBeGreaterThan((await written).revision);
  expect(await kv.get("leased")).toBeDefined();
});

test("a holder that cannot renew is told, and its client still closes", async () => {
  const cluster = await embedded([1]);
  const client = await cluster.connect("a1", { timeoutMs: 600_000 });
  const [short, long] = [await client.kv.lock("d", { ttlMs: 3000 }), await client.kv.lock("e", { ttlMs })];
  await client.kv.lease(1000);
  await sleep(3500);
  expect(short.signal.aborted).toBe(false);
  await cluster.stop("a1");
  await lost(short);
  expect([short.signal.reason.code, long.signal.aborted]).toEqual(["UNAVAILABLE", false]);
  await client.close();
});

test("mencius kv lock stops its job when the lock's key is deleted", async () => {
  const cluster = await embedded([1]);
  const job = [process.execPath, "-e", "console.log('working'); setTimeout(() => console.log('ran on'), 50_000)"];
  const env = { MENCIUS_ENDPOINTS: cluster.member("a1").client };
  const command = launch([CLI, "kv", "lock", "d", "--ttl", "10m", "--", ...job], env);
  await eventually(() => expect(command.stdout()).toBe("working\n"));
  await cluster.node("a1").client.kv.delete({ prefix: "d/" });
  const { status, stdout, stderr } = await command.done;
  expect([status, stdout]).toEqual([1, "working\n"]);
  expect(stderr).toContain('The lock "d" was lost');
});
