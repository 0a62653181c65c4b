import { readFileSync } from "node:fs";
import { join } from "node:path";
import { ClassicLevel } from "classic-level";
import { expect, onTestFinished, test, vi } from "vitest";
import { LevelDisk } from "../../src/storage/level.js";
import { readManifest } from "../../src/storage/leveldb/manifest.js";
import { scratch } from "../support/scratch.js";
import { eventually } from "../support/wait.js";

const MiB = 2 ** 20;
const [FIRST, END] = [Buffer.from("a"), Buffer.from("z")];
const keyOf = (number: number) => Buffer.from(`k${String(number).padStart(2, "0")}`);
const versionOf = (value) => value?.readUInt32BE();
const named = (record) => record && [String(record[0]), versionOf(record[1])];

function sized(version: number, bytes: number): Buffer {
  const value = Buffer.alloc(bytes);
  value.writeUInt32BE(version);
  return value;
}

async function all(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

function randomFrom(seed: number) {
  let state = seed;
  return (bound: number) => {
    state = (state * 48271) % 2147483647;
    return state % bound;
  };
}

function splitKeysIn(folder: string): string[] {
  return readManifest(join(folder, readFileSync(join(folder, "CURRENT"), "latin1").trim())).splitKeys.map(String);
}

async function opened(folder = join(scratch(), "db")) {
  const disk = await LevelDisk.open(folder, true);
  onTestFinished(() => disk.close());
  return { folder, disk };
}

/** Overwrites and deletes 40 keys, and notes the version that each should have. */
function hotKeys(disk, bytes: number) {
  const [random, model] = [randomFrom(1), new Map()];
  let version = 0;
  const write = async () => {
    version++;
    const changes = Array.from({ length: 4 }, () => ({
      key: keyOf(random(40)),
      value: random(4) === 0 ? undefined : sized(version, bytes),
    }));
    await disk.write(changes);
    for (const { key, value } of changes) model.set(String(key), versionOf(value));
  };
  return { model, write };
}

const holders = {
  view: async (disk) => {
    const view = disk.view();
    return () => view.close();
  },
  scan: async (disk) => {
    const scan = disk.scan(FIRST, END)[Symbol.asyncIterator]();
    await scan.next();
    return () => scan.return();
  },
};

test.each(["view", "scan"])("keys that change during a %s never go back to an older version", async (kind) => {
  const { folder, disk } = await opened();
  const { model, write } = hotKeys(disk, 100_000);
  await write();
  const close = await holders[kind](disk);
  for (let count = 0; count < 200; count++) {
    await write();
    if (count === 150) await close();
    expect(new Map([...model.keys()].map((key) => [key, versionOf(disk.getSync(Buffer.from(key)))]))).toEqual(model);
  }
  // Whether a split leads to a wrong read depends on timing, but the split itself does not.
  expect(splitKeysIn(folder)).toEqual([]);
});

test("nor does a compaction that frees space split a key, when a view opens just before it", async () => {
  const { folder, disk } = await opened();
  for (let number = 0; number < 32; number++) await disk.write([{ key: keyOf(number), value: sized(0, MiB) }]);
  const compactions = vi.spyOn(ClassicLevel.prototype, "compactRange");
  const hot = (version: number) => [{ key: Buffer.from("m"), value: sized(version, MiB) }];
  const earlier = disk.view({ isLong: true });
  const measured = vi.spyOn(ClassicLevel.prototype, "approximateSize");
  await disk.clear({ from: keyOf(0), to: keyOf(32) });
  await eventually(() => expect(measured).toHaveResolved());
  await disk.write(hot(1));
  const view = disk.view();
  await disk.write(hot(2));
  await earlier.close();
  await eventually(() => expect(compactions).toHaveResolved());
  expect([view, disk].map((reader) => versionOf(reader.getSync(Buffer.from("m"))))).toEqual([1, 2]);
  expect(splitKeysIn(folder)).toEqual([]);
});

test("views of every age read what was there when they opened, in every way and all at once", async () => {
  const { disk } = await opened();
  const { model, write } = hotKeys(disk, 20_000);
  const random = randomFrom(2);
  const check = async ({ view, seen }) => {
    const [key, from, to] = [keyOf(random(42)), keyOf(random(20)), keyOf(random(45))];
    const inRange = [...seen].filter(([name, version]) => version && `${from}` <= name && name < `${to}`).sort();
    const [scanned, batches, last, value] = await Promise.all([
      all(view.scan(from, to)),
      all(view.batches(from, to)),
      view.last(from, to),
      view.get(key),
    ]);
    expect([scanned.map(named), batches.flat().map(named), named(last)]).toEqual([inRange, inRange, inRange.at(-1)]);
    expect([value, view.getSync(key)].map(versionOf)).toEqual([seen.get(`${key}`), seen.get(`${key}`)]);
  };
  const views = [];
  for (let count = 0; count < 120; count++) {
    views.push({ view: disk.view(), seen: new Map(model) });
    await Promise.all([write(), ...views.map(check)]);
    if (count % 10 === 0) {
      await disk.clear({ from: keyOf(30), to: END });
      for (let number = 30; number < 40; number++) model.delete(`${keyOf(number)}`);
    }
    if (views.length > 4) await views.splice(1 + random(4), 1)[0].view.close();
  }
});

test("after 32 MiB of changes, writes wait for a brief view but not for a long one", async () => {
  const { disk } = await opened();
  let written = 0;
  const writeAll = async (version: number, bytes: number) => {
    for (written = 0; written < 34; written++)
      await disk.write([{ key: keyOf(written), value: sized(version, bytes) }]);
  };
  await writeAll(1, MiB);
  const [brief, long] = [disk.view(), disk.view({ isLong: true })];
  const writing = writeAll(2, 4);
  await eventually(() => expect(written).toBe(31));
  for (let number = 0; number < 34; number++) expect(versionOf(await brief.get(keyOf(number)))).toBe(1);
  expect([written, ...[0, 31, 33].map((number) => versionOf(brief.getSync(keyOf(number))))]).toEqual([31, 1, 1, 1]);
  await brief.close();
  await writing;
  expect(versionOf(await long.get(keyOf(33)))).toBe(1);
  expect(() => long.getSync(keyOf(33))).toThrow("a long one");
  await long.close();
  await expect(long.get(keyOf(0))).rejects.toThrow("closed");
});

test.each([
  ["overwritten", 9],
  ["deleted", undefined],
])("a key that was split and %s under an earlier release is written again on opening", async (_, newest) => {
  const folder = join(scratch(), "db");
  const db = new ClassicLevel(folder, { valueEncoding: "buffer", compression: false, maxFileSize: MiB });
  await db.put("k", sized(0, 4));
  await db.compactRange("a", "z");
  db.snapshot();
  for (const version of [1, 2]) await db.put("k", sized(version, MiB));
  await (newest ? db.put("k", sized(newest, 4)) : db.del("k"));
  await db.compactRange("a", "z");
  await db.close();
  expect(splitKeysIn(folder)).toEqual(["k"]);

  const writes = vi.spyOn(LevelDisk.prototype, "write");
  const { disk } = await opened(folder);
  expect(writes.mock.calls.flat(2).map(({ key, value }) => named([key, value]))).toEqual([["k", newest]]);
  expect(versionOf(disk.getSync(Buffer.from("k")))).toBe(newest);
});
