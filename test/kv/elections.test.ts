import { expect, onTestFinished, test, vi } from "vitest";
import { LockQueue } from "../../src/client/lock-queue.js";
import { embedded } from "../support/embedded.js";
import { eventually } from "../support/wait.js";

const ttlMs = 600_000;

test.each([
  ["with watches", {}],
  ["at a node that has no room for a watch", { limits: { subscriptions: 1 } }],
])("candidates lead in turn, and an observer sees each leader and value, %s", async (_, settings) => {
  const { kv } = await (await embedded([1], settings)).connect("a1");
  const stop = new AbortController();
  void kv.watch("other", { from: 1, signal: stop.signal }).next();
  const seen = [];
  const observing = (async () => {
    for await (const { value } of kv.observe("e", { signal: stop.signal })) seen.push(`${value}`);
  })();
  const sees = (...values) => eventually(() => expect(seen).toEqual(values));
  expect(await kv.leader("e")).toBeUndefined();

  const first = await kv.campaign("e", "one", { ttlMs });
  await sees("one");
  const waiting = kv.campaign("e", "two", { ttlMs });
  await expect(kv.campaign("e", "late", { timeoutMs: 200 })).rejects.toMatchObject({ code: "LOCK_TIMEOUT" });
  await first.proclaim("one again");
  await sees("one", "one again");
  expect(await kv.leader("e")).toMatchObject({ value: Buffer.from("one again"), token: first.token, key: first.key });
  expect(first.signal.aborted).toBe(false);

  await first.resign();
  const second = await waiting;
  expect(second.token).toBeGreaterThan(first.token);
  await expect(first.proclaim("stale")).rejects.toMatchObject({ name: "RejectedError", code: "NOT_LEADER" });
  await sees("one", "one again", "two");

  await kv.put(second.key, "off its lease");
  await eventually(() => expect(second.signal.reason).toMatchObject({ code: "LEASE_NOT_FOUND" }));
  await expect(second.proclaim("stale")).rejects.toMatchObject({ code: "NOT_LEADER" });
  await second.resign();
  expect(await kv.leader("e")).toBeUndefined();
  stop.abort();
  await observing;
});

test("an observer that moves to a node that lags is not shown an earlier value again", async () => {
  const { kv } = await (await embedded([1])).connect("a1");
  const { read } = LockQueue.prototype;
  let firstView: unknown;
  const lagging = vi.spyOn(LockQueue.prototype, "read").mockImplementation(async function (options, key) {
    if (key) return read.call(this, options, key);
    if (options.consistency !== "linearizable") return firstView;
    const view = await read.call(this, options);
    firstView ??= view;
    return view;
  });
  onTestFinished(() => lagging.mockRestore());
  const first = await kv.campaign("e", "one", { ttlMs });
  const leaders = kv.observe("e");
  const next = async () => `${(await leaders.next()).value.value}`;
  expect(await next()).toBe("one");
  await first.proclaim("one again");
  expect(await next()).toBe("one again");
  await first.resign();
  await kv.campaign("e", "two", { ttlMs });
  expect(await next()).toBe("two");
});
