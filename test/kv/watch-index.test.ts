import { expect, test } from "vitest";
import { times } from "../../src/common/collections.js";
import { KeyIndex, NO_BOUND } from "../../src/watch/key-index.js";
import { Outbox, OutboxBudget } from "../../src/watch/outbox.js";
import { Random } from "../sim/random.js";

test("the index finds exactly the intervals that hold a key, as they come and go", () => {
  const random = new Random(1);
  const key = () => times(random.below(4), () => random.pick(["\0", "a", "b", "\xff"])).join("");
  const index = new KeyIndex();
  const items = [];
  const ids = (found) => found.map(({ id }) => id).sort();
  for (let id = 0; id < 2000; id++) {
    const from = key();
    if (random.chance(0.55))
      index.add(items[items.push({ id, from, to: random.pick([key(), `${from}\0`, NO_BOUND]) }) - 1]);
    else for (const gone of items.splice(random.below(items.length), 1)) index.delete(gone);
    expect(ids(index.find(from))).toEqual(ids(items.filter((item) => item.from <= from && from < item.to)));
  }
  expect(ids(index.all())).toEqual(ids(items));
  for (const item of items) index.delete(item);
  expect(index.isEmpty).toBe(true);
});

test("a large change counts once for all outboxes, and goes out in small parts", () => {
  const budget = new OutboxBudget();
  const outboxes = times(1000, () => new Outbox(budget));
  const change = Buffer.alloc(2 ** 20, "abc");
  expect(outboxes.every((outbox) => outbox.add({ ids: [1], change }) && outbox.isFull)).toBe(true);
  const parts = [];
  while (!outboxes[0].isEmpty) parts.push(...outboxes[0].take());
  expect(Math.max(...parts.map((part) => part.change.length))).toBeLessThan(40_000);
  expect(parts.flatMap(({ ids }) => ids)).toEqual([1]);
  expect(Buffer.concat(parts.map((part) => part.change)).equals(change)).toBe(true);
});

test("large changes wait while the node holds too many, and small ones go on", () => {
  const budget = new OutboxBudget();
  const large = () => ({ ids: [1], change: new Uint8Array(8 * 2 ** 20) });
  const outboxes = times(10, () => new Outbox(budget));
  expect(outboxes.slice(0, 9).map((outbox) => outbox.add(large()))).toEqual([...times(8, () => true), false]);
  expect([outboxes[8].isFull, outboxes[9].isFull]).toEqual([true, false]);
  outboxes[0].close();
  expect([outboxes[8].isFull, outboxes[8].add(large())]).toEqual([false, true]);
});
