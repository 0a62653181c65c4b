import { expect, test } from "vitest";
import { leaseOf } from "../../src/kv/layout.js";
import { BareStore, put, txn } from "../support/store.js";

const report = (node: string, ids: number[]) => ({ overdue: { node, leases: ids.map((id) => ({ id, renewals: 0 })) } });

test("reports read only the keys of the leases that they end", async () => {
  const store = new BareStore();
  const ids = [];
  for (let count = 0; count < 200; count++) ids.push(await store.grant());
  for (const id of ids) await store.run(txn(put(`k${id}`, "v", id)));
  const reads = [];
  for (const node of "abc") reads.push(await store.countReads(() => store.run(report(node, ids))));
  expect(reads.map((count) => Math.round(count / ids.length))).toEqual([0, 1, 0]);
  expect(store.recordCounts).not.toHaveProperty("k");
});

test("the records in memory are those on disk, after a rejection, with a long key, and after a restart", async () => {
  const store = new BareStore();
  const ids = [await store.grant(), await store.grant()];
  const expectSame = () => {
    for (const id of ids) expect(store.machine.leases.records.get(id, store.space)).toEqual(leaseOf(store.space, id));
  };
  await store.run(txn(put("a", "v", ids[0]), put("b".repeat(1000), "v", ids[1])));
  expect(await store.run(txn(put("c", "v", ids[0]), put("c")))).toHaveProperty("code");
  expectSame();
  store.restart();
  await store.machine.open(store.space);
  expectSame();
  await store.run({ revoke: ids[1] });
  expectSame();
  expect(store.recordCounts.k).toBe(1);
});
