import { readdirSync, statSync } from "node:fs";
import { mkdir, rename } from "node:fs/promises";
import { dirname, join } from "node:path";
import { MenciusError, NodeError } from "../client/errors.js";
import { messageOf } from "../common/text.js";
import { type Identity, isBlank } from "../membership/charter.js";
import { NEWEST_VERSION } from "../membership/rules.js";
import { MalformedError, VersionError } from "../transport/envelope.js";
import { DISK_VERSION } from "./layout.js";
import { LevelDisk } from "./level.js";
import { REBUILD, remedyFor } from "./remedies.js";
import { Store, type StoredNode } from "./store.js";
import { syncDirectory } from "./sync.js";

/** All that a node puts in its directory. `log` holds the identity, so it moves first. */
const PARTS = ["log", "log.witness", "state", "state.witness"];

export interface Disks {
  readonly log: LevelDisk;
  readonly state: LevelDisk;
}

export interface DataDirectory extends Disks {
  readonly stored: StoredNode;
}

/** Prepares a directory. It never overwrites a member's. `fill` writes the identity last. */
export async function createDirectory(directory: string, fill: (disks: Disks) => Promise<void>): Promise<void> {
  let log: LevelDisk | undefined;
  let state: LevelDisk | undefined;
  try {
    const found = await findIdentity(directory);
    if (found && !isBlank(found)) {
      throw new NodeError("DATA_EXISTS", `${directory} already holds a node's data; run mencius serve to start it`);
    }
    await mkdir(directory, { recursive: true, mode: 0o700 });
    await setAside(directory);
    await mkdir(join(directory, "log"), { mode: 0o700 });
    log = await LevelDisk.open(join(directory, "log"), true);
    state = await LevelDisk.open(join(directory, "state"), true);
    for (const parent of [join(directory, "log"), directory, dirname(directory)]) await syncDirectory(parent);
    await fill({ log, state });
  } catch (error) {
    throw error instanceof MenciusError ? error : explain(error, directory);
  } finally {
    await Promise.all([log?.close(), state?.close()]);
  }
}

/** Opens and locks a directory, after checking that it belongs to this node. Resolves with nothing if it is empty. */
export async function openDirectory(directory: string, expected: Identity): Promise<DataDirectory | undefined> {
  let log: LevelDisk | undefined;
  try {
    log = await openLog(directory);
    const found = log && (await new Store(log).identity());
    if (!log || !found) return await log?.close().then(() => undefined);
    checkIdentity(directory, found, expected);
    const stored = await new Store(log).load();
    return { log, stored, state: await LevelDisk.open(join(directory, "state"), false) };
  } catch (error) {
    await log?.close();
    throw explain(error, directory);
  }
}

/** Moves a node's data, which must be closed, into a new folder of its directory. Resolves with that, if there was any. */
export async function setAside(directory: string): Promise<string | undefined> {
  const names = readdirSync(directory);
  const parts = PARTS.filter((part) => names.includes(part));
  if (parts.length === 0) return undefined;
  let number = 1;
  while (names.includes(`set-aside-${number}`)) number++;
  const folder = join(directory, `set-aside-${number}`);
  await mkdir(folder, { mode: 0o700 });
  for (const part of parts) await rename(join(directory, part), join(folder, part));
  for (const parent of [folder, directory]) await syncDirectory(parent);
  return folder;
}

function openLog(directory: string): Promise<LevelDisk> | undefined {
  // Unlike `existsSync`, this tells a folder that is absent from one that may not be read.
  const has = (name: string) => statSync(join(directory, name), { throwIfNoEntry: false });
  return has("log/CURRENT") || has("state") ? LevelDisk.open(join(directory, "log"), false) : undefined;
}

async function findIdentity(directory: string): Promise<Identity | undefined> {
  const log = await openLog(directory);
  return log && new Store(log).identity().finally(() => log.close());
}

/** Turns any failure of storage into an error that names the cause and the remedy. */
export function explain(error: unknown, directory: string): NodeError {
  if (error instanceof NodeError) return error;
  if (error instanceof VersionError && error.found > DISK_VERSION) return tooNew(directory, error.message);
  const cause = (error as Error).cause ?? error;
  const { code } = cause as { code?: string };
  const detail = messageOf(cause);
  if (code === "LEVEL_LOCKED") {
    return new NodeError("DATA_LOCKED", `${directory} is locked: another node is running on it`, { cause });
  }
  if (error instanceof MalformedError || code === "LEVEL_CORRUPTION") {
    return new NodeError("DATA_DAMAGED", `${directory} is damaged: ${detail}; ${REBUILD}`, { cause });
  }
  return new NodeError("DISK_FAILED", `Cannot use ${directory}: ${detail}; ${remedyFor(detail)}`, { cause });
}

function tooNew(directory: string, detail: string): NodeError {
  return new NodeError("DATA_TOO_NEW", `${directory} was written by a newer release (${detail}); upgrade mencius-n`);
}

function checkIdentity(directory: string, found: Identity, expected: Identity): void {
  const refuse = (why: string) => new NodeError("DATA_FOREIGN", `${directory} ${why}`);
  if (found.rules > NEWEST_VERSION) throw tooNew(directory, `rules version ${found.rules}`);
  if (found.cluster !== expected.cluster) throw refuse(`belongs to cluster ${found.cluster}, not ${expected.cluster}`);
  for (const kind of ["node", "site"] as const) {
    if (found[kind].name !== expected[kind].name)
      throw refuse(`belongs to ${kind} ${found[kind].name}, not ${expected[kind].name}`);
  }
}
