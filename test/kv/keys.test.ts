import { expect, test, vi } from "vitest";
import { KvCalls } from "../../src/client/kv-calls.js";
import { encodeTxn } from "../../src/client/kv-encoding.js";
import { deleteResultToJson, putResultToJson, transactionFrom, txnResultToJson } from "../../src/client/kv-json.js";
import { times } from "../../src/common/collections.js";
import { MAX_EXAMINED_KEYS } from "../../src/kv/budget.js";
import { KvMachine } from "../../src/kv/machine.js";
import { kvCodecs } from "../../src/kv/messages.js";
import { Selection } from "../../src/kv/selection.js";
import { txnCodecs } from "../../src/kv/txn-messages.js";
import { Random } from "../sim/random.js";
import { EMPTY, Rejection } from "../sim/users/model.js";
import { transact } from "../sim/users/model-txn.js";
import { anyTransaction, resultsOf } from "../sim/users/transactions.js";
import { embedded } from "../support/embedded.js";

const connect = async () => (await embedded([1])).connect("a1");
const start = async () => (await connect()).kv;
const show = (items) => items.map(({ key, value }) => `${key}=${value}`);
const names = (items) => items.map(({ key }) => `${key}`);
const ALL = { prefix: "" };
const LIMIT = { code: "LIMIT_EXCEEDED" };
const nested = (depth: number, inner) => (depth > 1 ? { success: [{ txn: nested(depth - 1, inner) }] } : inner);

/** The layer below the checks of arguments. */
async function callsOf(kv): Promise<KvCalls> {
  const query = vi.spyOn(KvCalls.prototype, "query");
  await kv.get("k");
  const [calls] = query.mock.contexts;
  query.mockRestore();
  return calls;
}

/** Revisions 1 to 5, after which each target has an order of its own. */
async function fiveWrites(kv) {
  for (const [key, value] of ["b1", "c2", "a3", "b9", "c0"]) await kv.put(key, value);
}

/** Puts the keys "n/00000" and so on, 4,000 to a revision. */
async function fill(kv, count: number, valueAt: (number: number) => string) {
  const put = (number: number) => ({ put: `n/${`${number}`.padStart(5, "0")}`, value: valueAt(number) });
  for (let first = 0; first < count; first += 4000) {
    const lists = times(Math.min(80, (count - first) / 50), (list) =>
      times(50, (each) => put(first + 50 * list + each)),
    );
    // 80 lists of 50 would break the rule for nested lists, so they go in two levels.
    const halves = [lists.slice(0, 40), lists.slice(40)].map((half) => half.map((success) => ({ txn: { success } })));
    await kv.txn({ success: halves.map((success) => ({ txn: { success } })) });
  }
}

test("put and delete return what they replaced, and only if asked", async () => {
  const kv = await start();
  expect(await kv.put("a", "1", { previous: true })).toEqual({ revision: 1, index: 1, previous: undefined });
  const replaced = await kv.put("a", "2", { previous: true });
  expect(putResultToJson(replaced)).toMatchObject({ previous: { key: "a", value: "1", version: 1, modRevision: 1 } });
  expect(Object.keys(await kv.put("b", "3"))).toEqual(["revision", "index"]);
  expect(Object.keys(await kv.delete("none"))).toEqual(["revision", "index", "deleted"]);
  const deleted = await kv.delete(ALL, { previous: true });
  expect(deleteResultToJson(deleted)).toMatchObject({ deleted: 2, previous: [{ value: "2" }, { value: "3" }] });
});

test("a put keeps the value or the lease of a key that exists", async () => {
  const kv = await start();
  const lease = await kv.grant(60_000);
  await expect(kv.put("k", "v", { keepLease: true })).rejects.toMatchObject({ code: "KEY_NOT_FOUND" });
  await expect(kv.put("k", undefined, { keepValue: true })).rejects.toMatchObject({ code: "KEY_NOT_FOUND" });
  await kv.put("k", "one");
  await kv.put("k", undefined, { keepValue: true, lease });
  expect(await kv.get("k")).toMatchObject({ value: Buffer.from("one"), lease, version: 2 });
  await kv.put("k", "two", { keepLease: true });
  expect(await kv.get("k")).toMatchObject({ value: Buffer.from("two"), lease, version: 3 });
  await kv.revoke(lease);
  expect(await kv.get("k")).toBeUndefined();
});

test("a range is filtered, then sorted, then limited, and counted before all three", async () => {
  const kv = await start();
  await fiveWrites(kv);
  const read = async (options) => names((await kv.range(ALL, options)).items).join("");
  const sorted = (sortBy) => Promise.all([read({ sortBy }), read({ sortBy, order: "descending" })]);
  expect(await Promise.all(["key", "value", "version", "createRevision", "modRevision"].map(sorted))).toEqual([
    ["abc", "cba"],
    ["cab", "bac"],
    ["abc", "bca"],
    ["bca", "acb"],
    ["abc", "cba"],
  ]);
  const filters = [{ minCreateRevision: 2 }, { maxCreateRevision: 2 }, { minModRevision: 4 }, { maxModRevision: 4 }];
  expect(await Promise.all([...filters, { maxCreateRevision: 0 }].map(read))).toEqual(["ac", "bc", "bc", "ab", ""]);

  const best = await kv.range(ALL, { sortBy: "value", keysOnly: true, limit: 1, count: true, maxModRevision: 4 });
  expect([show(best.items), best.count, best.more, best.next]).toEqual([["a="], 3, true, undefined]);
  expect(await kv.range(ALL, { countOnly: true, revision: 2 })).toMatchObject({ items: [], count: 2, revision: 2 });
  expect([await kv.count(ALL), await kv.count("a"), await kv.count("a", { revision: 2 })]).toEqual([3, 1, 0]);
  expect(Object.keys(await kv.range(ALL))).toEqual(["items", "next", "revision", "index"]);
  const scanned = [];
  for await (const item of kv.scan(ALL, { keysOnly: true, minModRevision: 4, limit: 1 })) scanned.push(item);
  expect(show(scanned)).toEqual(["b=", "c="]);
});

test("a comparison over a range holds for every key, and an empty range is a missing key", async () => {
  const kv = await start();
  await fiveWrites(kv);
  const holds = async (comparison) => (await kv.txn({ compare: [comparison] })).succeeded;
  expect(await holds({ key: ALL, modRevision: 2, op: ">" })).toBe(true);
  expect(await holds({ key: ALL, version: 1 })).toBe(false);
  expect(await holds({ key: { start: "b" }, version: 2 })).toBe(true);
  expect(await holds({ key: { prefix: "z" }, createRevision: 0 })).toBe(true);
  expect(await holds({ key: { prefix: "z" }, value: "x", op: "!=" })).toBe(false);
  expect(await holds({ key: "z", version: -1, op: ">" })).toBe(true);
});

test("nested comparisons see the state before the transaction, and nested gets its changes", async () => {
  const kv = await start();
  const inner = { compare: [{ key: "a", version: 0 }], success: [{ get: "a" }, { put: "b", value: "2" }] };
  const unused = { txn: { success: [{ put: "never", value: "" }] } };
  const transaction = {
    success: [
      { put: "a", value: "1" },
      { txn: { ...inner, failure: [unused] } },
      { txn: {} },
      { get: ALL, countOnly: true },
    ],
  };
  const json = txnResultToJson(await kv.txn(transactionFrom(JSON.parse(JSON.stringify(transaction)))));
  expect(json).toMatchObject({
    revision: 1,
    results: [{}, { succeeded: true, results: [{ items: [{ value: "1" }] }, {}] }, { results: [] }, { count: 2 }],
  });
  const twice = { success: [{ put: "c", value: "" }, { txn: { success: [{ put: "c", value: "" }] } }] };
  await expect(kv.txn(twice)).rejects.toThrow("each key at most once");
});

test("a thousand random transactions give what the model gives", async () => {
  const kv = await start();
  const users = { random: new Random(1), history: { latest: EMPTY }, cluster: { checker: { callCount: 0 } } };
  const inModel = (transaction) => {
    const state = { ...users.history.latest, items: new Map(users.history.latest.items), changes: [] };
    try {
      transact(state, encodeTxn(transaction));
    } catch (error) {
      if (error instanceof Rejection) return error.message;
      throw error;
    }
    users.history.latest = state;
    return [state.succeeded, state.revision, state.results];
  };
  const runs = times(1000, () => {
    users.cluster.checker.callCount++;
    const transaction = anyTransaction(users, { isExtended: true });
    const actual = kv.txn(transaction).then(
      ({ succeeded, revision, results }) => [succeeded, revision, resultsOf(results)],
      ({ code }) => code,
    );
    return { actual, expected: inModel(transaction) };
  });
  expect(await Promise.all(runs.map(({ actual }) => actual))).toEqual(runs.map(({ expected }) => expected));
  expect(users.history.latest.revision).toBeGreaterThan(200);
});

test("nesting is bounded in depth, in each list and in all", async () => {
  const kv = await start();
  const gets = (count: number) => times(count, () => ({ get: "k" }));
  const deepest = nested(32, { success: [{ get: { prefixBase64: "" } }] });
  expect((await kv.txn(transactionFrom(deepest))).succeeded).toBe(true);
  await expect(kv.txn(nested(33, {}))).rejects.toThrow("at most 32 deep");
  expect(() => transactionFrom(nested(34, {}))).toThrow("nested deeper");
  const beside = (count: number) => ({ success: gets(100), failure: [{ txn: { success: gets(count) } }] });
  expect((await kv.txn(beside(28))).results).toHaveLength(100);
  await expect(kv.txn(beside(29))).rejects.toThrow("at most 28 items");
  const wide = (success) => ({ success: times(20, () => ({ txn: { success } })) });
  await expect(kv.txn(wide(wide(gets(20)).success))).rejects.toThrow("5000 comparisons and operations");
});

test("a node refuses transactions that the library would not send", async () => {
  const calls = await callsOf(await start());
  const submit = (extendedTxn) => calls.submitExtended({ extendedTxn }, {});
  const run = (...txns) => submit(txnCodecs.request.encode({ txns }));
  const keys = { key: Buffer.from("k") };
  const nesting = { success: [{ nested: true }] };
  await expect(submit(Buffer.from([10, 9]))).rejects.toThrow("not valid protobuf");
  await expect(run(nesting)).rejects.toThrow("lacks a transaction");
  await expect(run(...times(10_000, () => nesting))).rejects.toThrow("at most 32 deep");
  await expect(run({ success: [{}] })).rejects.toThrow("An operation is");
  await expect(run({ success: [{ range: { keys, sortBy: "constructor" } }] })).rejects.toThrow("sorted by one of");
  await expect(run({ failure: [{ range: { keys, revision: 1 } }] })).rejects.toThrow("past revision");
  const extendedRange = txnCodecs.request.encode({ txns: [{ failure: [{ remove: keys }] }] });
  await expect(calls.queryExtended({ extendedRange }, {})).rejects.toThrow("cannot put or delete");
});

test("bad options are refused by name", async () => {
  const kv = await start();
  await expect(kv.range(ALL, { sortBy: "size" })).rejects.toThrow("sortBy must be one of");
  await expect(kv.range(ALL, { order: "down" })).rejects.toThrow("order must be");
  await expect(kv.range(ALL, { keysOnly: "yes" })).rejects.toThrow("keysOnly must be true or false");
  await expect(kv.scan(ALL, { sortBy: "value" }).next()).rejects.toThrow('no field "sortBy"');
  await expect(kv.put("k", "v", { keepValue: true })).rejects.toThrow("not both");
  await expect(kv.put("k", "v", { keepLease: true, lease: 1 })).rejects.toThrow("not both");
  await expect(kv.txn({ success: [{ get: "k", previous: true }] })).rejects.toThrow('A get has no field "previous"');
  await expect(kv.txn({ success: [{ get: "k", txn: {} }] })).rejects.toThrow("exactly one of");
});

test("a transaction that only reads can be served without an entry, and can read the past", async () => {
  const client = await connect();
  const { kv } = client;
  await fiveWrites(kv);
  const read = { compare: [{ key: "b", value: "9" }], success: [{ get: "b" }] };
  expect(await kv.txn(read, { consistency: "linearizable" })).toMatchObject({ succeeded: true, index: 5 });
  const past = await kv.txn({ success: [{ get: "b", revision: 1 }, { get: "b" }] });
  expect([past.revision, ...past.results.flatMap(({ items }) => show(items))]).toEqual([5, "b=1", "b=9"]);
  expect((await client.status()).commitIndex).toBe(5);
  expect((await kv.txn(read)).index).toBe(6);
  const failure = [{ delete: "b" }];
  await expect(kv.txn({ success: [{ get: "b", revision: 1 }], failure })).rejects.toThrow(
    "cannot read a past revision",
  );
  await expect(kv.txn({ failure }, { consistency: "local" })).rejects.toThrow("cannot have a consistency");
  await expect(kv.txn({ success: [{ get: "b", revision: 6 }] })).rejects.toThrow("in the future");
});

test("calls that need nothing new are sent in the first release's form", async () => {
  const client = await connect();
  const query = vi.spyOn(KvMachine.prototype, "query");
  await client.kv.put("k", "v", { previous: false });
  await client.kv.txn({ compare: [{ key: "k", version: 1 }], success: [{ get: ALL, sortBy: "key" }, { delete: ALL }] });
  await client.kv.range(ALL, { order: "ascending", keysOnly: false, minModRevision: 0, limit: 2 ** 40 });
  // The delete first asks whether it is large, and does without the answer at a node of the first release.
  const [large, ...reads] = query.mock.calls.map(([request]) => kvCodecs.query.decode(request));
  expect(large.maintenance.length).toBeGreaterThan(0);
  expect(reads.map(({ range }) => range?.limit)).toEqual([10_000]);
  query.mockRestore();
  const commands = [];
  for await (const { data } of client.subscribe({ from: 1, follow: false }))
    commands.push(kvCodecs.command.decode(data));
  expect(commands.map(({ txn }) => txn?.success.length)).toEqual([1, 2]);
});

test("a whole range in a transaction is not cut at a page, but is bounded in bytes", async () => {
  const kv = await start();
  await Promise.all(times(34, (number) => kv.put(`${10 + number}`, Buffer.alloc(1_000_000, 50 - number))));
  const get = async (fields, options?) =>
    (await kv.txn({ success: [{ get: ALL, keysOnly: false, ...fields }] }, options)).results[0];
  const sizes = ({ items, more }) => [items.length, more];
  expect(sizes(await get({}))).toEqual([2, true]);
  expect(sizes(await get({ whole: true, limit: 9 }))).toEqual([9, true]);
  expect(sizes(await get({ whole: true, keysOnly: true }))).toEqual([34, false]);
  expect(sizes(await get({ sortBy: "value", limit: 8 }, { consistency: "local" }))).toEqual([8, true]);
  await expect(get({ whole: true }, { consistency: "local" })).rejects.toThrow("served as a read returns");
  await expect(get({ whole: true })).rejects.toMatchObject(LIMIT);
  await expect(get({ whole: true, limit: 9 }, { consistency: "local" })).rejects.toThrow("served as a read returns");
  await expect(kv.delete(ALL, { previous: true })).rejects.toMatchObject(LIMIT);
  await expect(kv.range(ALL, { order: "descending" })).rejects.toThrow("give it a lower limit");
  expect(names((await kv.range(ALL, { sortBy: "value", keysOnly: true, limit: 2 })).items)).toEqual(["43", "42"]);
});

test("a long count or sort is answered in bounded parts, and a transaction is refused past its budget", async () => {
  const kv = await start();
  const count = 52_000;
  await fill(kv, count, (number) => `${(number * 7919) % count}`.padStart(5, "0"));
  const { revision } = await kv.put("other", "");
  const keys = { prefix: "n/" };

  const query = vi.spyOn(KvMachine.prototype, "query");
  const counting = kv.count(keys, { revision });
  await kv.delete("n/51999");
  expect(await counting).toBe(count);
  expect(query).toHaveBeenCalledTimes(Math.ceil(count / MAX_EXAMINED_KEYS));
  query.mockRestore();

  const top = await kv.range(keys, { sortBy: "value", order: "descending", limit: 3, count: true, revision });
  expect([top.items.map(({ value }) => `${value}`), top.count, top.more]).toEqual([
    ["51999", "51998", "51997"],
    count,
    true,
  ]);
  const first = await kv.range(keys, { limit: 2, count: true });
  expect([names(first.items), `${first.next}`, first.count]).toEqual([["n/00000", "n/00001"], "n/00001\0", count - 1]);
  expect(names((await kv.range(keys, { minModRevision: 13, limit: 1 })).items)).toEqual(["n/48000"]);
  const most = (await kv.range({ start: "n/", end: "n/50000" }, { order: "descending" })).items;
  expect([most.length, `${most[0].key}`, `${most.at(-1).key}`]).toEqual([50_000, "n/49999", "n/00000"]);
  await expect(kv.range(keys, { order: "descending" })).rejects.toThrow("at most 50000 keys");

  const oldest = (end: string) => ({
    success: [
      { put: "mine", value: "" },
      { get: { start: "n/", end }, sortBy: "createRevision", limit: 1 },
    ],
  });
  await expect(kv.txn(oldest("n/14957"))).rejects.toThrow("examines at most 15000 keys");
  expect(await kv.get("mine")).toBeUndefined();
  expect(names((await kv.txn(oldest("n/14956"))).results[1].items)).toEqual(["n/00000"]);
  await expect(kv.txn({ compare: [{ key: keys, version: 1 }] })).rejects.toMatchObject(LIMIT);
});

test("a sort with a limit holds at most twice that many keys", () => {
  const selection = new Selection({ sortBy: "version", limit: 10 });
  const empty = Buffer.alloc(0);
  let most = 0;
  for (let version = 1000; version > 0; version--) {
    selection.add({ key: empty, value: empty, version });
    most = Math.max(most, selection.bytes);
  }
  expect(selection.finish().map(({ version }) => version)).toEqual(times(10, (place) => place + 1));
  expect(most).toBe(2 * selection.bytes);
});
