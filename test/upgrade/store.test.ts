// Under version 1 of the rules, the store must do exactly what the first release does, down to its records.
import { join } from "node:path";
import { expect, test } from "vitest";
import { times } from "../../src/common/collections.js";
import { kvCodecs } from "../../src/kv/messages.js";
import { MemoryDisk } from "../sim/disk.js";
import { Random } from "../sim/random.js";
import { BareStore, keyAlone, keysOf, put, txn } from "../support/store.js";
import { FIRST_RELEASE, release } from "./release.js";

test("the store gives the first release's results, records and digest", { timeout: 180_000 }, async () => {
  const dist = join((await release(FIRST_RELEASE)).cli, "../..");
  const { KvMachine } = await import(join(dist, "kv/machine.js"));
  const { Draft, Space } = await import(join(dist, "state/space.js"));
  const [old, disk, store] = [new KvMachine({ nowMs: () => 0 }), new MemoryDisk(), new BareStore(1)];
  store.machine.pacing = { ...store.machine.pacing, keysAtOnce: 0 };

  const random = new Random(1);
  const grants = [];
  const key = () => random.pick(["a", "b", "\0"]) + random.pick(["", "1", "2", "\xff"]);
  const lease = () => random.pick(grants.slice(-3)) ?? 1;
  const operation = () =>
    random.pick([
      put(key(), key()),
      put(key(), key(), lease()),
      put(key(), key(), lease()),
      { remove: random.pick([keyAlone, keysOf])(key()) },
      { range: { keys: keysOf(key()), limit: random.below(3), revision: 0 } },
    ]);
  const anyCommand = () =>
    random.pick([
      ...times(8, () => txn(...times(1 + random.below(3), operation))),
      { grantTtlMs: 5000 },
      { renew: lease() },
      { revoke: lease() },
      { maintenance: Buffer.of(8, 1) },
    ]);

  for (let group = 0; group < 300; group++) {
    const commands = times(1 + random.below(5), anyCommand);
    const given = commands.map((command, place) => {
      const index = store.index + 1 + place;
      if (command.grantTtlMs) grants.push(index);
      return { index, entry: { data: kvCodecs.command.encode(command) } };
    });
    const draft = new Draft(disk, "");
    const { results } = await old.apply(given, draft);
    await disk.write(draft.changes());
    expect(await store.apply(...commands)).toEqual(results);
  }
  const withoutGarbage = [...store.disk.records].filter(([name]) => !name.startsWith("G"));
  expect(new Map(withoutGarbage)).toEqual(disk.records);
  expect(store.recordCounts.h).toBeGreaterThan(200);
  expect(await store.machine.digest(store.space)).toBe(await old.digest(new Space(disk, "")));
});
