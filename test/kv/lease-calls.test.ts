import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { times } from "../../src/common/collections.js";
import { embedded } from "../support/embedded.js";
import { eventually } from "../support/wait.js";

const ttlMs = 600_000;
const connect = async (settings = {}) => (await embedded([1], settings)).connect("a1");
/** The index of a new entry. */
const mark = async (client) => (await client.append("")).index;

test("thousands of leases that run out together take few entries", async () => {
  const client = await connect();
  const { kv } = client;
  const grant = async (key) => kv.put(`k/${key}`, "", { lease: await kv.grant(3000) });
  await Promise.all(times(3000, grant));
  const before = await mark(client);
  await eventually(async () => expect((await kv.leases({ limit: 1 })).items).toEqual([]));
  expect((await kv.range({ prefix: "k/" })).items).toEqual([]);
  expect((await mark(client)) - before).toBeLessThan(60);
});

test("concurrent renewals share entries, and each has its own outcome", async () => {
  const client = await connect();
  const { kv } = client;
  const ids = await Promise.all(times(1500, () => kv.grant(ttlMs)));
  await kv.revoke(ids[700]);
  const before = await mark(client);
  const abort = new AbortController();
  const renewals = ids.map((id, place) => kv.renew(id, { signal: place === 5 ? abort.signal : undefined }));
  abort.abort();
  const failures = (await Promise.allSettled(renewals)).flatMap(({ reason }, place) =>
    reason ? [[place, reason.code]] : [],
  );
  expect(failures).toEqual([
    [5, "ABORTED"],
    [700, "LEASE_NOT_FOUND"],
  ]);
  expect((await mark(client)) - before).toBe(4);

  // A closing client waits for them.
  await Promise.all([...ids.slice(0, 3).map((id) => kv.renew(id)), client.close()]);
});

test("shared renewals fit a small limit on entries", async () => {
  const { kv } = await connect({ limits: { entryBytes: 100 } });
  const ids = await Promise.all(times(300, () => kv.grant(ttlMs)));
  expect(await Promise.all(ids.map((id) => kv.renew(id)))).toHaveLength(300);
});

test("a client keeps many leases alive with few entries, and hears of the one that ends", async () => {
  const client = await connect();
  const leases = await Promise.all(times(1000, () => client.kv.lease(3000)));
  await client.kv.revoke(leases[9].id);
  const before = await mark(client);
  await sleep(4000);
  await eventually(() => expect(leases.filter(({ signal }) => signal.aborted)).toEqual([leases[9]]));
  expect((await client.kv.leases()).items).toHaveLength(999);
  expect((await mark(client)) - before).toBeLessThan(100);
  await client.close();
  expect(leases.filter(({ signal }) => !signal.aborted)).toEqual([]);
});

test("a lease can have any signed 64-bit alias, until it ends", async () => {
  const { kv } = await connect();
  const plain = await kv.grant(ttlMs);
  for (const alias of [BigInt(plain), -1n, 2n ** 63n - 1n, -(2n ** 63n)]) {
    const id = await kv.grant(ttlMs, { alias });
    await kv.put("k", "", { lease: id });
    expect(await kv.aliases([(await kv.get("k")).lease])).toEqual([alias]);
    expect(await kv.timeToLive(alias)).toEqual({ id, alias, ttlMs, remainingMs: expect.any(Number), keyCount: 1 });
    await expect(kv.grant(ttlMs, { alias })).rejects.toMatchObject({ name: "RejectedError", code: "LEASE_EXISTS" });
    await kv.revoke(id);
    expect([await kv.timeToLive(alias), await kv.timeToLive(id)]).toEqual([undefined, undefined]);
    expect((await kv.lease(ttlMs, { alias })).id).toBeGreaterThan(id);
  }
  expect((await kv.timeToLive((await kv.timeToLive(plain)).alias)).id).toBe(plain);
  for (const alias of [0n, 2n ** 63n, 5])
    await expect(kv.grant(ttlMs, { alias })).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
});

test("leases and their keys are listed in pages, with the time left", async () => {
  const { kv } = await connect();
  const ids = await Promise.all(times(3, () => kv.grant(ttlMs)));
  const first = await kv.leases({ limit: 2 });
  const second = await kv.leases({ from: first.next });
  expect([first, second].map(({ items }) => items.map(({ id }) => id))).toEqual([ids.slice(0, 2), ids.slice(2)]);
  expect(second.next).toBeUndefined();

  const keys = times(300, (key) => `${key}`.padStart(4000, "0"));
  await Promise.all(keys.map((key) => kv.put(key, "", { lease: ids[0] })));
  await sleep(50);
  const page = await kv.timeToLive(ids[0], { keys: true });
  const rest = await kv.timeToLive(ids[0], { keys: true, from: page.next });
  expect([...page.keys, ...rest.keys].map(String)).toEqual(keys);
  expect([rest.keyCount, rest.keys.length > 0, rest.next]).toEqual([300, true, undefined]);
  expect(page.remainingMs).toBeLessThan(ttlMs - 40);
  expect(page.remainingMs).toBeGreaterThan(ttlMs / 2);
});
