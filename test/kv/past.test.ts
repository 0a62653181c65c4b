import { expect, test } from "vitest";
import { pairBefore, readChanges } from "../../src/kv/history.js";
import { pairsIn } from "../../src/kv/reads.js";
import { Draft } from "../../src/state/space.js";
import { MemoryDisk } from "../sim/disk.js";
import { Random } from "../sim/random.js";
import { BareStore, keyAlone, keysOf, put, txn } from "../support/store.js";

async function page(store: BareStore, keys, revision: number, limit: number) {
  const found = [];
  for await (const batch of pairsIn(store.space, keys, revision)) if (found.push(...batch) >= limit) break;
  return found.slice(0, limit).map(([key, { value }]) => `${key}=${value}`);
}

test("a page at a past revision reads about as many records as it has keys", async () => {
  const store = new BareStore();
  await store.fill("p/", 5000, "first");
  await store.fill("p/", 5000, "second");
  await store.run(txn(put("other")));
  for (const [revision, value, maxReads] of [
    [50, "first", 400],
    [100, "second", 120],
  ]) {
    const read = async () => expect((await page(store, keysOf("p/"), revision, 100)).at(-1)).toBe(`p/00099=${value}`);
    expect(await store.countReads(read)).toBeLessThan(maxReads);
  }
});

test("the many versions of one key are not read through", async () => {
  const store = new BareStore();
  await store.run(txn(put("a"), put("hot\0"), put("z")));
  await store.apply(...Array.from({ length: 2000 }, (_, n) => txn(put("hot", `${n + 2}`))));
  await store.run(txn(put("hot\0", "new"), { remove: keyAlone("z") }));
  for (const revision of [1, 2, 10, 1500, 2001]) {
    const hot = revision > 1 ? [`hot=${revision}`] : [];
    const reads = await store.countReads(async () => {
      expect(await page(store, keysOf(""), revision, 9)).toEqual(["a=v", ...hot, "hot\0=v", "z=v"]);
      expect(await page(store, keyAlone("hot"), revision, 9)).toEqual(hot);
    });
    expect(reads).toBeLessThan(50);
  }
});

test.each([1, 2])("history written under version %i gives each change's previous value", async (version) => {
  const store = new BareStore(version);
  await store.apply(txn(put("k", "1")), txn(put("k", "2")), txn({ remove: keyAlone("k") }), txn(put("k", "3")));
  const { changes, next } = await readChanges(store.space, { revision: 1, offset: 0 });
  const before = await Promise.all(changes.map((change) => pairBefore(store.space, change)));
  expect(before.map((pair) => pair?.value.toString())).toEqual([undefined, "1", "2", undefined]);
  expect(next).toEqual({ revision: 5, offset: 0 });
});

test("a group ends once it has changed a few thousand records", async () => {
  const hundred = (n) => txn(...Array.from({ length: 100 }, (_, place) => put(`${n}/${place}`)));
  expect(await new BareStore().apply(...Array.from({ length: 100 }, (_, n) => hundred(n)))).toHaveLength(21);
});

test("a draft's scans show its changes, and none that were rolled back", async () => {
  const [random, disk] = [new Random(1), new MemoryDisk()];
  const key = () => `${random.below(300)}`;
  let kept = new Map();
  for (let round = 0; round < 5; round++) {
    const draft = new Draft(disk, "x");
    for (let command = 0; command < 30; command++) {
      const changed = new Map(kept);
      draft.begin();
      for (let count = random.pick([1, 5, 100]); count > 0; count--) {
        const [chosen, value] = [key(), random.chance(0.5) ? key() : undefined];
        draft.set(chosen, value && Buffer.from(value));
        changed.set(chosen, value);
      }
      if (random.chance(0.3)) draft.rollBack();
      else kept = changed;
      const [from, to] = [key(), key()];
      const right = [...kept]
        .filter(([each, value]) => value && from <= each && each < to)
        .sort(([a], [b]) => (a < b ? -1 : 1));
      const found = [];
      for await (const [each, body] of draft.scan(from, to)) found.push([each, `${body}`]);
      expect([found, (await draft.last(from, to))?.[0]]).toEqual([right, right.at(-1)?.[0]]);
    }
    await disk.write(draft.changes());
  }
});
