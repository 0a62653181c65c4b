import { expect, test } from "vitest";
import { ResultLog } from "../../src/state/results.js";
import { Draft } from "../../src/state/space.js";
import { ChangeCache } from "../../src/watch/change-cache.js";
import { BareStore, put, txn } from "../support/store.js";

test("a cached result or change does not keep a whole pool of buffers in memory", async () => {
  const store = new BareStore();
  const results = new ResultLog();
  results.add([{ index: 1, data: Buffer.from("small") }], new Draft(store.disk, ""));
  await store.run(txn(put("k")));
  const change = { key: Buffer.from("k"), deleted: false, revision: 1 };
  const encoded = await new ChangeCache().load(store.space, change, { revision: 1, offset: 0 }, false);
  for (const { buffer } of [results.recent([1])[0].data, encoded]) expect(buffer.byteLength).toBeLessThan(100);
});

test("a draft finds what the one before it wrote without a read, and nothing that was rolled back", async () => {
  const store = new BareStore();
  const first = new Draft(store.disk, "");
  first.set("kept", Buffer.from("1"));
  first.set("deleted", undefined);
  first.setCount("count", 7);
  first.begin();
  first.set("undone", Buffer.from("2"));
  first.setCount("count", 8);
  first.rollBack();
  await store.disk.write(first.changes());
  const second = first.next();
  const reading = async () =>
    expect([`${second.get("kept")}`, second.get("deleted"), second.count("count")]).toEqual(["1", undefined, 7]);
  expect(await store.countReads(reading)).toBe(0);
  expect(second.get("undone")).toBeUndefined();
  expect(second.changes()).toEqual([]);
});
