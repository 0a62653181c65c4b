import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { pairBefore, readChanges, readEvents } from "../../src/kv/history.js";
import { pairsIn } from "../../src/kv/reads.js";
import { embedded, prepareEmbedded } from "../support/embedded.js";
import { contentsOf, Tally } from "../support/fixture.js";
import { BareStore, keysOf, put, txn } from "../support/store.js";
import { eventually } from "../support/wait.js";

const FIRST_FORMAT = new URL("../fixtures/format-1", import.meta.url).pathname;

test("compaction ends reads and watches of earlier revisions, on every node", async () => {
  const cluster = await embedded([1, 1]);
  const [a, b] = [(await cluster.connect("a1")).kv, (await cluster.connect("b1")).kv];
  for (const value of "1234") await a.put("k", value);
  expect(await a.compact(3)).toEqual({ revision: 4, index: 5 });
  await expect(b.get("k", { revision: 2 })).rejects.toMatchObject({ code: "TRIMMED", earliest: 3 });
  await expect(b.watch("k", { from: 2 }).next()).rejects.toMatchObject({ code: "TRIMMED", earliest: 3 });
  expect(`${(await b.get("k", { revision: 3 })).value}`).toBe("3");
  expect((await b.watch("k", { from: 3 }).next()).value).toMatchObject({ modRevision: 3 });
  for (const revision of [2, 3]) await expect(b.compact(revision)).rejects.toMatchObject({ code: "ALREADY_COMPACTED" });
  await expect(b.compact(5)).rejects.toThrow("in the future; the store is at 4");
  await expect(b.compact(0)).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
  expect(await b.usage()).toEqual({ bytes: 2, quotaBytes: 0, compactedRevision: 3, revision: 4 });
});

test("compacted history is freed a little later, in steps, and what the mark needs stays", async () => {
  const store = new BareStore(1);
  for (const value of "12") await store.fill("p/", 2000, value);
  store.version = 2;
  for (const value of "34") await store.fill("p/", 2000, value);
  await store.maintain({ compact: 61 });
  expect(await store.work()).toEqual([]);
  store.nowMs += 3000;
  const steps = await store.work(1);
  store.restart();
  steps.push(...(await store.work()));
  expect(Math.max(...steps)).toBeLessThan(1200);
  expect(store.recordCounts).toMatchObject({ e: 20, h: 2000 });

  const { changes } = await readChanges(store.space, { revision: 61, offset: 0 });
  expect(`${(await pairBefore(store.space, changes[0])).value}`).toBe("3");
  let values = "";
  for await (const batch of pairsIn(store.space, keysOf(""), 61)) for (const [, { value }] of batch) values += value;
  expect(values).toBe("4".repeat(100) + "3".repeat(1900));
});

test("past its quota, a store refuses only the writes that grow it", async () => {
  const { kv } = await (await embedded([1])).connect("a1");
  const lease = await kv.grant(60_000);
  await kv.put("a", "1234");
  expect(await kv.setQuota(10)).toMatchObject({ bytes: 5, quotaBytes: 10 });
  await kv.put("b", "1234", { lease });
  await expect(kv.put("c", "")).rejects.toMatchObject({ name: "RejectedError", code: "QUOTA_EXCEEDED" });
  await kv.setQuota(1);
  await kv.put("a", "4321");
  await kv.txn({ success: [{ put: "c", value: "12" }, { delete: "a" }] });
  await kv.revoke(lease);
  expect(await kv.usage()).toMatchObject({ bytes: 3, revision: 5 });
  await kv.setQuota(0);
  await kv.put("d", "as much as it likes");
  await expect(kv.setQuota(-1)).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
});

test("a store of version 1 is counted in steps, between writes to its counted and its uncounted keys", async () => {
  const store = new BareStore(1);
  const [ending, staying] = [await store.grant(), await store.grant()];
  await store.fill("a/", 1000, "v", ending);
  await store.fill("b/", 10, "v", staying);
  await store.fill("p/", 15_000);
  store.version = 2;
  expect((await store.maintain({ quota: { bytes: 1 } })).message).toMatch("must be counted");
  const step = async () => expect(await store.maintain({ count: true })).toMatchObject({ counted: false });
  expect(await store.countReads(step)).toBeLessThan(10_200);
  await store.run({ revoke: ending });
  await store.run(txn(put("b/00000", "four"), put("p/00000", "four", staying), put("p/14999", "four")));
  await store.run(txn({ remove: { key: Buffer.from("p/08000"), end: Buffer.from("p/10000"), ranged: true } }));
  expect(await store.maintain({ count: true })).toMatchObject({ counted: true, bytes: 13_010 * 8 + 9 });
});

test("only a new store takes an empty revision, and its history has no gap", async () => {
  const store = new BareStore();
  expect(await store.maintain({ emptyRevision: true })).toMatchObject({ revision: 1 });
  expect(await store.maintain({ emptyRevision: true })).toMatchObject({ code: "INVALID_ARGUMENT" });
  expect(await readEvents(store.space, keysOf(""), 1)).toEqual({ revision: 1, events: [], next: 2 });
  await store.run(txn(put("k")));
  expect(await readEvents(store.space, keysOf(""), 1)).toMatchObject({ events: [{ revision: 2 }], next: 3 });
});

test("a store of the first release keeps every revision and lease, and then takes a quota and a compaction", async () => {
  const expected = JSON.parse(readFileSync(join(FIRST_FORMAT, "expected.json"), "utf8"));
  const cluster = await prepareEmbedded([1, 1], {}, () => ({ machines: { tally: new Tally() } }));
  const { options } = cluster;
  cluster.options = (node) => ({ ...options(node), data: `${options(node).data}-old` });
  for (const name of cluster.names) cpSync(join(FIRST_FORMAT, name), cluster.options(name).data, { recursive: true });
  await cluster.start(...cluster.names);
  const { client } = cluster.node("a1");
  const { kv } = client;
  await eventually(async () => expect(await contentsOf(client)).toEqual(expected));
  await eventually(async () => expect((await client.status()).rules).toBe(2));

  const at = async (revision) =>
    (await kv.range({ prefix: "" }, { revision })).items.map(({ key, value }) => `${key}=${value}`).join();
  expect(await Promise.all([1, 2, 3, 4, 5].map(at))).toEqual([
    "k=1",
    "gone=x,k=1",
    "gone=x,k=2",
    "k=2",
    "k=2,leased=y",
  ]);
  expect(await kv.setQuota(10)).toMatchObject({ bytes: 9 });
  await expect(kv.put("new", "")).rejects.toMatchObject({ code: "QUOTA_EXCEEDED" });
  await kv.compact(4);
  await expect(at(3)).rejects.toMatchObject({ code: "TRIMMED" });
  await kv.revoke(expected.keys[1].lease);
  expect([await at(5), await at(6), (await kv.usage()).bytes]).toEqual(["k=2,leased=y", "k=2", 2]);
});
