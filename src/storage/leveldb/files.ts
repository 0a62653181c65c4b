import { readdir } from "node:fs/promises";
import { basename, join } from "node:path";
import { MalformedError } from "../../transport/envelope.js";

export function fileName(number: number, extension: "log" | "ldb"): string {
  return `${String(number).padStart(6, "0")}.${extension}`;
}

/** The numbers of the logs among a folder's names, oldest first. */
export function logNumbers(names: readonly string[]): number[] {
  const logs = names.filter((name) => /^\d+\.log$/.test(name));
  return logs.map((name) => Number.parseInt(name, 10)).sort((a, b) => a - b);
}

export async function newestLog(folder: string): Promise<number> {
  return logNumbers(await readdir(folder)).at(-1) ?? 0;
}

/** Runs a check on one file of a database. If the file is missing or malformed, the error names it. */
export async function checkFile<T>(folder: string, name: string, check: (path: string) => Promise<T>): Promise<T> {
  try {
    return await check(join(folder, name));
  } catch (error) {
    const file = join(basename(folder), name);
    if (codeOf(error) === "ENOENT") throw new MalformedError(`${file} is missing`);
    throw error instanceof MalformedError ? new MalformedError(`${file}: ${error.message}`) : error;
  }
}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}
