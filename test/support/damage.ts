import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { crc32 } from "node:zlib";

export function flipBit(path: string, offset: number): void {
  const bytes = readFileSync(path);
  bytes[offset] ^= 1 << (offset % 8);
  // Written in place, as LevelDB may have the file mapped.
  writeFileSync(path, bytes, { flag: "r+" });
}

/** The files below a folder whose relative paths match. */
export function filesIn(folder: string, pattern: RegExp): string[] {
  const names = readdirSync(folder, { recursive: true, encoding: "utf8" });
  return names.filter((name) => pattern.test(name)).sort();
}

/** The files that hold data, without LevelDB's lock and its diagnostic text. */
const DATA_FILES = /\.(log|ldb|witness)$|MANIFEST|CURRENT/;

export function checksumsOf(folder: string): Record<string, number> {
  return Object.fromEntries(filesIn(folder, DATA_FILES).map((name) => [name, crc32(readFileSync(join(folder, name)))]));
}
