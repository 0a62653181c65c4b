import { existsSync } from "node:fs";
import { truncate } from "node:fs/promises";
import { basename, join } from "node:path";
import { ClassicLevel } from "classic-level";
import { MiB } from "../../common/units.js";
import { demand } from "../../transport/envelope.js";
import { codeOf } from "./files.js";
import { type Findings, inspect } from "./inspect.js";
import { FIRST_RECORD_KEY, serialOf } from "./serial.js";
import { disableTextLog } from "./text-log.js";

export type Db = ClassicLevel<Buffer, Buffer>;

/** Opens a database that is whole, and says which write was its last. A damaged one is left as it is. */
export async function openChecked(
  folder: string,
  createIfMissing: boolean,
): Promise<{ db: Db } & Omit<Findings, "torn">> {
  const { serial, splitKeys, torn } = await inspect(folder, createIfMissing).catch(async (error: unknown) => {
    // The files of a running node change while they are read, which looks like damage.
    await refuseIfLocked(folder);
    throw error;
  });
  if (torn) {
    // LevelDB takes some torn manifests for corrupt ones.
    await refuseIfLocked(folder);
    await truncate(torn.path, torn.intactBytes);
  }
  await disableTextLog(folder);
  const encodings = { keyEncoding: "buffer", valueEncoding: "buffer" };
  // LevelDB maps each open table into memory, so the number of open files bounds what stays resident.
  const memory = { writeBufferSize: 4 * MiB, cacheSize: 4 * MiB, maxOpenFiles: 74, maxFileSize: 1 * MiB };
  // Compaction would compress each entry again at every level, and retention counts plain bytes anyway.
  const db: Db = new ClassicLevel(folder, { ...encodings, ...memory, compression: false, createIfMissing });
  await db.open();
  try {
    // LevelDB ignores errors while it reads its log. A write that it dropped leaves the previous serial behind.
    const [last = 0, survivor] = (await db.keys({ lt: FIRST_RECORD_KEY, limit: 2 }).all()).map(serialOf);
    demand(last >= serial && survivor === undefined, `${basename(folder)}/ lost writes while it was opened`);
    return { db, serial: last, splitKeys };
  } catch (error) {
    await db.close();
    throw error;
  }
}

/** With these options LevelDB tries the lock and then gives up, before it touches any data. */
async function refuseIfLocked(folder: string): Promise<void> {
  if (!existsSync(join(folder, "LOCK"))) return;
  await new ClassicLevel(folder, { createIfMissing: false, errorIfExists: true }).open().catch((error: Error) => {
    if (codeOf(error.cause) === "LEVEL_LOCKED") throw error;
  });
}
