import { readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ClassicLevel } from "classic-level";
import { expect, test, vi } from "vitest";
import { keys } from "../../src/storage/layout.js";
import { LevelDisk } from "../../src/storage/level.js";
import { scratch } from "../support/scratch.js";
import { eventually } from "../support/wait.js";

const MiB = 2 ** 20;
const VALUE = Buffer.alloc(MiB);
const slot = (round: number) => keys.slot("lan", 0, round);

function tableMiB(folder: string): number {
  const tables = readdirSync(folder).filter((name) => name.endsWith(".ldb"));
  return (
    tables.reduce((sum, name) => sum + (statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0), 0) / MiB
  );
}

async function filled(count: number) {
  const folder = join(scratch(), "log");
  const disk = await LevelDisk.open(folder, true);
  for (let round = 0; round < count; round++) await disk.write([{ key: slot(round), value: VALUE }]);
  return { folder, disk };
}

test("a trimmed log gives its space back, once no view needs it", async () => {
  const { folder, disk } = await filled(48);
  const measured = vi.spyOn(ClassicLevel.prototype, "approximateSize");
  const view = disk.view({ isLong: true });
  await disk.clear({ from: slot(0), to: slot(44) });
  await eventually(() => expect(measured).toHaveResolved());
  expect(await view.get(slot(0))).toHaveLength(MiB);
  await view.close();
  await eventually(() => expect(tableMiB(folder)).toBeLessThan(5));
  expect(await disk.get(slot(44))).toHaveLength(MiB);
  await disk.close();
});

test("so does a run of records that were deleted one by one, and the database opens again", async () => {
  const { folder, disk } = await filled(48);
  for (let round = 0; round < 44; round++) await disk.write([{ key: slot(round), value: undefined }]);
  let round = 48;
  await eventually(async () => {
    await disk.write([{ key: slot(round++), value: Buffer.of(1) }]);
    expect(tableMiB(folder)).toBeLessThan(20);
  });
  await disk.close();
  const reopened = await LevelDisk.open(folder, false);
  expect(await reopened.get(slot(round - 1))).toEqual(Buffer.of(1));
  await reopened.close();
});

test("LevelDB writes no text log, and drops the one that an earlier release left", async () => {
  const { folder, disk } = await filled(1);
  await disk.close();
  rmSync(join(folder, "LOG"), { recursive: true });
  for (const name of ["LOG", "LOG.old"]) writeFileSync(join(folder, name), "earlier lines");
  for (let start = 0; start < 2; start++) await (await LevelDisk.open(folder, false)).close();
  expect(readdirSync(join(folder, "LOG"))).toEqual([]);
  expect(statSync(join(folder, "LOG.old")).size).toBe(0);
});

test("large writes end at ever lower keys, without which a compaction of a growing log would never end", async () => {
  const { disk } = await filled(0);
  const batches = vi.spyOn(ClassicLevel.prototype, "_batch");
  for (let round = 0; round < 3; round++) await disk.write([{ key: slot(round), value: VALUE }]);
  const ends = batches.mock.calls.map(([operations]) =>
    operations
      .map(({ key }) => key)
      .sort(Buffer.compare)
      .at(-1),
  );
  expect([ends[0].compare(ends[1]), ends[1].compare(ends[2]), ends[2].compare(slot(2 ** 50))]).toEqual([1, 1, 1]);
  await disk.close();
});
