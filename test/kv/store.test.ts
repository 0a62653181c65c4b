import { expect, test, vi } from "vitest";
import { Barriers } from "../../src/site/barriers.js";
import { Random } from "../sim/random.js";
import { embedded } from "../support/embedded.js";

const start = async () => (await (await embedded([1])).connect("a1")).kv;
const show = (items) => items.map(({ key, value }) => `${key}=${value}`);

async function take(iterable, count = Infinity) {
  const items = [];
  for await (const item of iterable) if (items.push(item) >= count) break;
  return items;
}

test("a key has a version, and the revisions of its creation and last change", async () => {
  const kv = await start();
  expect(await kv.get("k")).toBeUndefined();
  expect(await kv.put("k", "one")).toEqual({ revision: 1, index: 1 });
  await kv.put("other", "");
  await kv.put("k", "two");
  expect(await kv.get("k")).toMatchObject({ value: Buffer.from("two"), version: 2, createRevision: 1, modRevision: 3 });
  expect(await kv.delete("k")).toMatchObject({ deleted: 1, revision: 4 });
  expect(await kv.delete("k")).toMatchObject({ deleted: 0, revision: 4 });
  await kv.put("k", "again");
  expect(await kv.get("k")).toMatchObject({ version: 1, createRevision: 5 });
  expect((await kv.get("k", { revision: 2 })).value.toString()).toBe("one");
  expect(await kv.get("k", { revision: 4 })).toBeUndefined();
  await expect(kv.get("k", { revision: 6 })).rejects.toThrow("in the future");
});

test("a transaction takes one branch, has one revision, and sees its own writes", async () => {
  const kv = await start();
  await kv.put("a", "1");
  const swap = {
    compare: [
      { key: "a", value: "1", version: 1 },
      { key: "b", createRevision: 0 },
      { key: "a", modRevision: 2, op: "<" },
    ],
    success: [{ put: "b", value: "2" }, { delete: "a" }, { get: { prefix: "" } }],
    failure: [{ get: "b" }],
  };
  const [first, second] = await Promise.all([kv.txn(swap), kv.txn(swap)]);
  expect(first).toMatchObject({ succeeded: true, revision: 2, results: [{}, { deleted: 1 }, {}] });
  expect(show(first.results[2].items)).toEqual(["b=2"]);
  expect(second).toMatchObject({ succeeded: false, revision: 2, results: [{ items: [{ modRevision: 2 }] }] });
});

test("a transaction that is refused half way changes nothing", async () => {
  const kv = await start();
  const put = { put: "a", value: "1" };
  await expect(kv.txn({ success: [put, { put: "b", value: "", lease: 99 }] })).rejects.toMatchObject({
    code: "LEASE_NOT_FOUND",
  });
  await expect(kv.txn({ success: [put, put] })).rejects.toThrow("each key at most once");
  await expect(kv.txn({ success: [put, { put: "", value: "" }] })).rejects.toThrow("1 to 4096 bytes");
  await expect(kv.txn({ compare: [{ key: "a", modrevision: 1 }], success: [put] })).rejects.toThrow(
    'no field "modrevision"',
  );
  await expect(kv.delete({ prefix: undefined })).rejects.toThrow("needs prefix, start or end");
  expect(await kv.range({ prefix: "" })).toMatchObject({ items: [], revision: 0 });
});

test("ranges, past revisions and watches agree with a model, on awkward binary keys", async () => {
  const kv = await start();
  const random = new Random(1);
  const key = () => Buffer.from(Array.from({ length: 1 + random.below(3) }, () => random.pick([0, 1, 97, 255])));
  const hex = (bytes) => Buffer.from(bytes).toString("hex");
  const states = [new Map()];
  const events = [];
  const calls = [];
  for (let step = 0; step < 300; step++) {
    const [chosen, state] = [key(), new Map(states.at(-1))];
    const gone = random.chance(0.2)
      ? [...state.keys()].filter((each) => each.startsWith(hex(chosen))).sort()
      : undefined;
    calls.push(gone ? kv.delete({ prefix: chosen }) : kv.put(chosen, `${step}`));
    if (gone?.length === 0) continue;
    for (const each of gone ?? []) state.delete(each);
    if (!gone) state.set(hex(chosen), `${step}`);
    events.push(...(gone ?? [hex(chosen)]).map((each) => `${states.length} ${each} ${state.get(each) ?? "delete"}`));
    states.push(state);
  }
  await Promise.all(calls);

  for (let probe = 0; probe < 60; probe++) {
    const [revision, start, end] = [1 + random.below(states.length - 1), key(), key()];
    const [range, inRange] = random.pick([
      [{ prefix: start.subarray(0, 1) }, (each) => each.startsWith(hex(start).slice(0, 2))],
      [{ start, end }, (each) => hex(start) <= each && each < hex(end)],
      [{ start }, (each) => hex(start) <= each],
    ]);
    const found = await take(kv.scan(range, { revision, limit: 1 + random.below(9) }));
    const expected = [...states[revision]].filter(([each]) => inRange(each)).sort(([a], [b]) => (a < b ? -1 : 1));
    expect(found.map(({ key, value }) => [hex(key), value.toString()])).toEqual(expected);
  }
  const watched = await take(kv.watch({ prefix: "" }, { from: 1 }), events.length);
  expect(
    watched.map(({ type, key, value, modRevision }) => `${modRevision} ${hex(key)} ${type === "put" ? value : type}`),
  ).toEqual(events);
});

test("a watch reports only its keys, as they change at another site", async () => {
  const cluster = await embedded([1, 1]);
  const [a, b] = [await cluster.connect("a1"), await cluster.connect("b1")];
  const events = take(b.kv.watch({ prefix: "job/" }, { from: 1 }), 2);
  await a.kv.put("jobless", "x");
  await a.kv.put("job/1", "x");
  await a.kv.delete("job/1");
  expect(await events).toMatchObject([
    { type: "put", modRevision: 2 },
    { type: "delete", modRevision: 3 },
  ]);
});

test("concurrent linearizable reads share one barrier, and add nothing to the stream", async () => {
  const cluster = await embedded([1, 1]);
  const [a, b] = [await cluster.connect("a1"), await cluster.connect("b1")];
  await a.kv.put("k", "v");
  const take = vi.spyOn(Barriers.prototype, "take");
  const found = await Promise.all(Array.from({ length: 100 }, () => b.kv.get("k")));
  expect(new Set(found.map(({ value }) => `${value}`))).toEqual(new Set(["v"]));
  expect(take.mock.results.filter(({ value }) => value > 0)).toHaveLength(1);
  take.mockRestore();
  expect((await b.status()).commitIndex).toBe(1);
});

test("while a site is cut off, local reads work, and the other levels wait", async () => {
  const cluster = await embedded([1, 1]);
  const { kv } = await cluster.connect("a1");
  const { index } = await kv.put("k", "v");
  await cluster.stop("b1");
  expect(await kv.get("k", { consistency: "local" })).toMatchObject({ version: 1 });
  expect(await kv.get("k", { consistency: { atLeast: index } })).toMatchObject({ version: 1 });
  const later = kv.get("k", { consistency: { atLeast: index + 1 } });
  await expect(kv.get("k", { timeoutMs: 300 })).rejects.toMatchObject({ code: "UNAVAILABLE" });
  await cluster.start("b1");
  await kv.put("k", "w");
  expect(await later).toMatchObject({ version: 2 });
});
