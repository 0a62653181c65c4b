import { readdir, readFile, stat } from "node:fs/promises";
import { basename, join } from "node:path";
import { demand } from "../../transport/envelope.js";
import { checkFile, codeOf, fileName, logNumbers } from "./files.js";
import { type Manifest, readManifest } from "./manifest.js";
import { firstKeyOf, recordsOf } from "./records.js";
import { serialOf } from "./serial.js";
import { TableChecker } from "./table.js";
import { Witness } from "./witness.js";

export interface Findings {
  /** The last write that the database holds. */
  readonly serial: number;
  readonly splitKeys: Manifest["splitKeys"];
  /** A manifest whose last record is torn, although nothing depends on that record. */
  readonly torn?: { readonly path: string; readonly intactBytes: number };
}

/**
 * Throws `MalformedError` unless a database holds every write that was synced. It only reads, and has to come
 * before LevelDB, which on opening drops what it cannot parse and deletes the evidence.
 */
export async function inspect(folder: string, mayBeNew: boolean): Promise<Findings> {
  const witnessed = await Witness.read(folder);
  const names = await readdir(folder).catch((error: unknown): string[] => {
    if (codeOf(error) !== "ENOENT") throw error;
    demand(mayBeNew, `${basename(folder)}/ is missing`);
    return [];
  });
  const used = witnessed > 0 || names.some((name) => /^CURRENT$|\.(log|ldb)$/.test(name));
  if (mayBeNew && !used) return { serial: 0, splitKeys: [] };

  const manifestName = await checkFile(folder, "CURRENT", readCurrent);
  const { manifest, isTorn } = await checkFile(folder, manifestName, async (path) => {
    const manifest = readManifest(path);
    return { manifest, isTorn: manifest.intactBytes < (await stat(path)).size };
  });
  const checker = new TableChecker(folder);
  for (const table of manifest.tables) await checker.check(table);
  const serial = await followLogs(folder, names, manifest);
  demand(serial >= witnessed, `${basename(folder)}/ ends at write ${serial}, but ${witnessed} were synced`);
  const { splitKeys } = manifest;
  if (!isTorn) return { serial, splitKeys };
  return { serial, splitKeys, torn: { path: join(folder, manifestName), intactBytes: manifest.intactBytes } };
}

async function readCurrent(path: string): Promise<string> {
  const text = await readFile(path, "latin1");
  demand(/^MANIFEST-\d+\n$/.test(text), "it names no manifest");
  return text.trimEnd();
}

/**
 * Returns the last serial. A bad record alone proves nothing, as a power cut tears whatever was not yet synced.
 * A gap does, because no write starts before the previous one is synced.
 */
async function followLogs(folder: string, names: readonly string[], { firstLog, tables }: Manifest): Promise<number> {
  let last = tables.reduce((newest, { smallestKey }) => Math.max(newest, serialOf(smallestKey) ?? 0), 0);
  const later = logNumbers(names).filter((number) => number > firstLog);
  for (const number of firstLog > 0 ? [firstLog, ...later] : later) {
    await checkFile(folder, fileName(number, "log"), async (path) => {
      for (const record of recordsOf(path)) {
        const serial = serialOf(firstKeyOf(record));
        if (serial === undefined) continue;
        demand(serial === last + 1, `write ${last} is followed by write ${serial}`);
        last = serial;
      }
    });
  }
  return last;
}
