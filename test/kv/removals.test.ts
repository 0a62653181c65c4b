import { expect, test } from "vitest";
import { pairBefore, readChanges, readEvents } from "../../src/kv/history.js";
import { leaseOf, pendingRemovals, USED_BYTES } from "../../src/kv/layout.js";
import { attachedTo, keysIn } from "../../src/kv/reads.js";
import { embedded } from "../support/embedded.js";
import { BareStore, keyAlone, keysOf, put, txn } from "../support/store.js";

async function all(batches) {
  const items = [];
  for await (const batch of batches) items.push(...batch);
  return items;
}

/** All that a node shows of its store, at the end and around one revision. */
async function shown({ space, machine }: BareStore, revision: number, lease: number) {
  const changes = [];
  for (let next = { revision, offset: 0 }; next.revision <= revision; ) {
    const page = await readChanges(space, next);
    expect(page.changes.length).toBeLessThan(3100);
    for (const change of page.changes) changes.push(`${change.key} ${(await pairBefore(space, change))?.value}`);
    next = page.next;
  }
  return {
    digest: await machine.digest(space),
    now: await all(keysIn(space, keysOf(""))),
    before: await all(keysIn(space, keysOf(""), revision - 1)),
    after: await all(keysIn(space, keysOf(""), revision)),
    attached: await all(attachedTo(space, lease)),
    events: (await readEvents(space, keysOf(""), revision)).events.length,
    changes,
  };
}

test("a large delete shows the same before, while and after its keys are moved, and across a restart", async () => {
  const store = new BareStore();
  const lease = await store.grant();
  await store.fill("p/", 4500, "old");
  await store.fill("p/leased", 500, "old", lease);
  const { revision, responses } = await store.run(txn(put("a"), { remove: keysOf("p/") }, put("z")));
  expect(responses[1].deleted).toBe(5000);
  expect(store.recordCounts.h).toBeLessThanOrEqual(256);
  await store.run(txn(put("p/04000", "new"), put("p/leased00007", "new", lease)));

  const first = await shown(store, revision, lease);
  expect(first).toMatchObject({ now: ["a", "p/04000", "p/leased00007", "z"], after: ["a", "z"], events: 5002 });
  expect([first.before.length, first.attached, leaseOf(store.space, lease).keyCount]).toEqual([
    5000,
    ["p/leased00007"],
    1,
  ]);
  expect(first.changes.slice(0, 5002)).toEqual([
    "a undefined",
    ...first.before.map((key) => `${key} old`),
    "z undefined",
  ]);

  await store.work(2);
  store.restart();
  expect(await shown(store, revision, lease)).toEqual(first);
  expect(Math.max(...(await store.work()))).toBeLessThan(3100);
  expect(await shown(store, revision, lease)).toEqual(first);
  await store.trim();
  expect(store.recordCounts).toEqual({ k: 4, a: 1, l: 1, n: 1, r: 1, s: 1, t: 1, u: 1 });
});

test("a lease ends without reading its values, even if the stream is trimmed before its keys are moved", async () => {
  const store = new BareStore();
  const lease = await store.grant();
  await store.fill("p/", 3000, "v", lease);
  await store.run(txn(put("p/kept")));
  expect(await store.countReads(() => store.run({ revoke: lease }))).toBeLessThan(3000 + 300);
  expect([await all(keysIn(store.space, keysOf(""))), store.space.count(USED_BYTES)]).toEqual([["p/kept"], 7]);
  await store.trim();
  await store.work();
  await store.trim();
  expect(store.recordCounts).toEqual({ k: 1, n: 1, r: 1, s: 1, t: 1, u: 1 });
});

test("a key that a large delete has taken is not changed again by the same transaction", async () => {
  const store = new BareStore();
  await store.fill("p/", 1000);
  const before = await store.machine.digest(store.space);
  const remove = { remove: keysOf("p/") };
  for (const operations of [
    [remove, put("p/00900")],
    [put("p/00900"), remove],
  ])
    expect((await store.run(txn(...operations))).message).toMatch("each key at most once");
  expect([await store.machine.digest(store.space), pendingRemovals(store.space)]).toEqual([before, []]);
  const { responses } = await store.run(txn(remove, remove, { remove: keyAlone("p/00900") }));
  expect(responses.map(({ deleted }) => deleted)).toEqual([1000, 0, 0]);
});

test("commands wait while many removals are pending", async () => {
  const store = new BareStore();
  store.machine.pacing = { ...store.machine.pacing, keysAtOnce: 0 };
  const commands = Array.from({ length: 100 }, (_, n) => [txn(put(`${n}/`)), txn({ remove: keysOf(`${n}/`) })]).flat();
  expect(await store.apply(...commands.slice(0, 64))).toHaveLength(64);
  expect(await store.apply(...commands.slice(64))).toHaveLength(64);
  expect(await store.apply(...commands.slice(128))).toHaveLength(0);
  expect(await store.work()).toHaveLength(1);
  expect(await store.apply(...commands.slice(128))).toHaveLength(72);
});

test("version 1 keeps its limits and its kinds of record, and version 2 lifts the limits", async () => {
  const store = new BareStore(1);
  const lease = await store.grant();
  await store.fill("l/", 1000, "v", lease);
  await store.fill("p/", 10_001);
  const tooMuch = [txn(put("l/more", "v", lease)), txn({ remove: keysOf("p/") })];
  for (const command of tooMuch) expect((await store.run(command)).code).toBe("LIMIT_EXCEEDED");
  expect(await store.maintain({ compact: 1 })).toMatchObject({ message: "The command is empty" });
  await store.run(txn({ remove: keysOf("p/09") }));
  expect(Object.keys(store.recordCounts).sort().join("")).toBe("Gaehklnr");
  await store.fill("p/09", 1000);
  store.version = 2;
  for (const command of tooMuch) expect((await store.run(command)).code).toBeUndefined();
});

test("a command deletes over 100,000 keys if version 1 allowed each of its ranges, and not otherwise", async () => {
  const store = new BareStore();
  const prefixes = [..."abcdefghijk"];
  for (const prefix of prefixes) await store.fill(prefix, 10_000);
  expect((await store.run(txn({ remove: keysOf("") }))).message).toBe("One delete removes at most 100000 keys");
  const { responses } = await store.run(txn(...prefixes.map((prefix) => ({ remove: keysOf(prefix) }))));
  expect(responses.map(({ deleted }) => deleted)).toEqual(prefixes.map(() => 10_000));
});

test("a lease and a delete are refused beyond their bytes", async () => {
  const store = new BareStore();
  const [lease, value] = [await store.grant(), Buffer.alloc(16 * 2 ** 20 - 10)];
  for (const key of "12345678") await store.run(txn(put(key, value, lease)));
  expect((await store.run(txn(put("9", Buffer.alloc(100), lease)))).message).toMatch("134217728 bytes");
  await store.run(txn(put("9", Buffer.alloc(100))));
  expect((await store.run(txn({ remove: keysOf("") }))).message).toMatch("134217728 bytes of keys and values");
});

test("a large delete outlasts a restart of its node", async () => {
  const cluster = await embedded([1]);
  const { kv } = await cluster.connect("a1");
  const hundred = (n) => Array.from({ length: 100 }, (_, place) => ({ put: `p/${n}/${place}`, value: "v" }));
  await Promise.all(Array.from({ length: 120 }, (_, n) => kv.txn({ success: hundred(n) })));
  const { deleted, revision } = await kv.delete({ prefix: "p/" });
  await cluster.stop("a1");
  await cluster.start("a1");
  expect([deleted, (await kv.range({ prefix: "" })).items]).toEqual([12_000, []]);
  expect(await kv.get("p/99/99", { revision: revision - 1 })).toMatchObject({ version: 1 });
  expect(await kv.usage()).toMatchObject({ bytes: 0, revision });
});
