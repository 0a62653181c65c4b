// The store's rules for leases and lock queues, without a cluster. Work is counted in scans and records read.
import { expect, test } from "vitest";
import { times } from "../../src/common/collections.js";
import { decodeAlias, defaultAlias, encodeAlias, leaseCodecs } from "../../src/kv/lease-messages.js";
import { orderedKey } from "../../src/kv/lock-keys.js";
import { KvMachine } from "../../src/kv/machine.js";
import { kvCodecs } from "../../src/kv/messages.js";
import { rulesOf } from "../../src/membership/rules.js";
import { Draft, Space } from "../../src/state/space.js";
import { MemoryDisk } from "../sim/disk.js";

function storeUnder(version) {
  const disk = new MemoryDisk();
  const machine = new KvMachine({ nowMs: () => 0 }, () => rulesOf({ upgrades: version === 2 ? [0] : [] }));
  const work = { scans: 0, records: 0 };
  const batches = disk.batches.bind(disk);
  disk.batches = async function* (...range) {
    work.scans++;
    for await (const batch of batches(...range)) {
      work.records += batch.length;
      yield batch;
    }
  };
  let index = 0;
  const store = {
    work,
    disk,
    async run(command) {
      const draft = new Draft(disk, "");
      const { results } = await machine.apply(
        [{ index: ++index, entry: { data: kvCodecs.command.encode(command) } }],
        draft,
      );
      disk.apply(draft.changes());
      return results[0];
    },
    lease: (command) => store.run({ lease: leaseCodecs.command.encode(command) }),
    grant: async () => (await store.run({ grantTtlMs: 1000 })).index,
    put: (key, lease) => store.run({ txn: { success: [{ put: { key: Buffer.from(key), lease } }] } }),
    async ask(query) {
      const request = kvCodecs.query.encode({ lease: leaseCodecs.query.encode(query) });
      return leaseCodecs.answer.decode(await machine.query(request, new Space(disk, "")));
    },
    live: async () => (await store.ask({ list: { from: 1 } })).leases.map(({ id }) => id),
    report: (ids) => store.run({ overdue: { node: "a", alone: true, leases: ids.map((id) => ({ id, renewals: 0 })) } }),
  };
  return store;
}

test.each([
  [1, 8],
  [2, 256],
])("under version %i a report ends %i leases", async (version, count) => {
  const store = storeUnder(version);
  const ids = [];
  for (let key = 0; key < 300; key++) await store.put(`${key}`, ids[ids.push(await store.grant()) - 1]);
  store.work.scans = 0;
  await store.report(ids);
  expect(store.work.scans).toBe(version === 1 ? count : 0);
  expect(await store.live()).toEqual(ids.slice(count));
});

test("a report stops after a large lease", async () => {
  const store = storeUnder(2);
  const [large, next] = [await store.grant(), await store.grant()];
  for (let part = 0; part < 10; part++) {
    const success = times(100, (key) => ({ put: { key: Buffer.from(`${part}/${key}`), lease: large } }));
    await store.run({ txn: { success } });
  }
  await store.report([large, next]);
  expect(await store.live()).toEqual([next]);
});

test("version 1 refuses the new commands, and writes nothing for them", async () => {
  const store = storeUnder(1);
  const lease = await store.grant();
  const before = new Map(store.disk.records);
  const enqueue = { name: Buffer.from("l"), lease };
  for (const command of [{ renew: [lease] }, { grant: { ttlMs: 1000, alias: encodeAlias(1n) } }, { enqueue }])
    expect(await store.lease(command)).toMatchObject({ message: "The command is empty" });
  expect(store.disk.records).toEqual(before);
});

test("malformed lease commands are refused", async () => {
  const store = storeUnder(2);
  for (const command of [
    { grant: { ttlMs: 1000, alias: Buffer.alloc(8) } },
    { grant: { ttlMs: 1000, alias: Buffer.alloc(9, 1) } },
    { grant: { ttlMs: 999, alias: encodeAlias(1n) } },
    { renew: times(1001, (id) => id) },
    { enqueue: { name: Buffer.from("l") } },
    { enqueue: { name: Buffer.alloc(4096), lease: 1 } },
  ])
    expect(await store.lease(command)).toMatchObject({ code: "INVALID_ARGUMENT" });
  expect(await store.live()).toEqual([]);
});

test("no two live leases share an alias, whichever of them chose it", async () => {
  const store = storeUnder(2);
  const choose = (alias) => store.lease({ grant: { ttlMs: 1000, alias: encodeAlias(alias) } });
  const find = async (alias) => (await store.ask({ timeToLive: { alias: encodeAlias(alias) } })).leases[0]?.id;
  expect(await store.grant()).toBe(1);
  expect(await choose(defaultAlias(1))).toMatchObject({ code: "LEASE_EXISTS" });
  for (const alias of [1n, defaultAlias(6), defaultAlias(-6)]) expect((await choose(alias)).code).toBeUndefined();
  expect(await store.grant()).toBe(6);
  const aliases = (await store.ask({ aliasesOf: [1, 3, 4, 5, 6] })).aliases.map(decodeAlias);
  expect(await Promise.all(aliases.map(find))).toEqual([1, 3, 4, 5, 6]);
  expect(await find(defaultAlias(3))).toBeUndefined();

  await store.run({ revoke: 4 });
  expect(await find(defaultAlias(6))).toBeUndefined();
  expect((await store.ask({ aliasesOf: [4] })).aliases.map(decodeAlias)).toEqual([defaultAlias(6)]);
});

test("finding a contender's place reads few records, however long the queue", async () => {
  const store = storeUnder(2);
  const [name, lease] = [Buffer.from("l"), await store.grant()];
  for (let count = 0; count < 2000; count++) await store.lease({ enqueue: { name, lease } });
  for (let count = 0; count < 100; count++) await store.put(`l/${count}`, lease);
  await store.lease({ enqueue: { name, lease } });
  const aheadOf = async (revision) => {
    store.work.records = 0;
    const { ahead } = await store.ask({ queue: { name, key: Buffer.from(orderedKey("l", revision)) } });
    expect(store.work.records).toBeLessThan(400);
    return ahead?.createRevision;
  };
  for (const [revision, ahead] of [
    [1, undefined],
    [2, 1],
    [1000, 999],
    [2101, 2000],
  ])
    expect(await aheadOf(revision)).toBe(ahead);
});
