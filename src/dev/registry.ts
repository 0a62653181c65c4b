import { mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** Where `mencius dev` tells the other commands how to reach it. */
interface Notice {
  readonly pid: number;
  readonly endpoints: readonly string[];
}

const uid = process.getuid?.();
const folder = join(tmpdir(), `mencius-dev-${uid ?? "user"}`);
const file = join(folder, "cluster.json");

/** Returns a function that takes the notice down. */
export function announce(endpoints: readonly string[]): () => void {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  if (!isOwnFolder()) throw new Error(`${folder} belongs to another user`);
  writeFileSync(file, JSON.stringify({ pid: process.pid, endpoints } satisfies Notice));
  return () => {
    if (read()?.pid === process.pid) rmSync(file);
  };
}

/** The endpoints of the first site of the latest `mencius dev`, if it still runs. */
export function devEndpoints(): readonly string[] | undefined {
  return read()?.endpoints;
}

function read(): Notice | undefined {
  try {
    const notice: Notice = JSON.parse(readFileSync(file, "utf8"));
    process.kill(notice.pid, 0);
    return isOwnFolder() ? notice : undefined;
  } catch {
    return undefined;
  }
}

function isOwnFolder(): boolean {
  return uid === undefined || statSync(folder).uid === uid;
}
