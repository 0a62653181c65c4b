import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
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
