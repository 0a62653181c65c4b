import { statSync } from "node:fs";
import { mkdir, open } from "node:fs/promises";
import { dirname, join } from "node:path";
import { NodeError } from "../client/errors.js";
import { assert } from "../common/assert.js";
import { messageOf } from "../common/text.js";
import { type Charter, RULES_VERSION, seatOf } from "../site/charter.js";
import { MalformedError, VersionError } from "../transport/envelope.js";
import { foundingChanges } from "./journal.js";
import { DISK_VERSION, type Identity } from "./layout.js";
import { LevelDisk } from "./level.js";
import { REBUILD, remedyFor } from "./remedies.js";
import { Store, type StoredNode } from "./store.js";

export interface DataDirectory {
  readonly log: LevelDisk;
  readonly state: LevelDisk;
  /** What the cluster was founded on. It wins over the configuration file. */
  readonly charter: Charter;
  readonly stored: StoredNode;
}

/** Prepares a founding node's directory. It never overwrites one that is in use. */
export async function createDirectory(directory: string, identity: Identity): Promise<void> {
  const seat = seatOf(identity.charter, identity.node);
  assert(seat, "a founder is in the charter");
  let disk: LevelDisk | undefined;
  try {
    await mkdir(join(directory, "log"), { recursive: true, mode: 0o700 });
    disk = await LevelDisk.open(join(directory, "log"), true);
    for await (const _ of disk.scan(Buffer.from([0]), Buffer.from([255]))) {
      throw new NodeError("DATA_EXISTS", `${directory} already holds a node's data; run mencius serve to start it`);
    }
    await (await LevelDisk.open(join(directory, "state"), true)).close();
    await disk.write(foundingChanges(identity, seat.site));
    for (const parent of [join(directory, "log"), directory, dirname(directory)]) await syncDirectory(parent);
  } catch (error) {
    throw explain(error, directory);
  } finally {
    await disk?.close();
  }
}

/** Opens and locks a directory, after checking that it belongs to this node of this cluster. */
export async function openDirectory(directory: string, expected: Identity): Promise<DataDirectory> {
  const missing = new NodeError(
    "DATA_MISSING",
    `${directory} holds no data; run mencius init, but only if this node has never run`,
  );
  let disk: LevelDisk | undefined;
  try {
    // Unlike `existsSync`, this tells a folder that is absent from one that may not be read.
    const has = (name: string) => statSync(join(directory, name), { throwIfNoEntry: false });
    if (!has("log/CURRENT") && !has("state")) throw missing;
    disk = await LevelDisk.open(join(directory, "log"), false);
    const store = new Store(disk);
    const found = await store.identity();
    if (!found) throw missing;
    checkIdentity(directory, found, expected);
    const stored = await store.load();
    return { log: disk, charter: found.charter, stored, state: await LevelDisk.open(join(directory, "state"), false) };
  } catch (error) {
    await disk?.close();
    throw explain(error, directory);
  }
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
  const { cluster, rules } = found.charter;
  if (rules > RULES_VERSION) throw tooNew(directory, `rules version ${rules}`);
  if (cluster !== expected.charter.cluster) {
    throw refuse(`belongs to cluster ${cluster}, not ${expected.charter.cluster}`);
  }
  if (found.node !== expected.node) throw refuse(`belongs to node ${found.node}, not ${expected.node}`);
  const [founded, configured] = [found, expected].map(({ charter }) => membership(charter));
  if (founded !== configured) throw refuse(`belongs to a cluster of ${founded}, but the file has ${configured}`);
}

function membership({ sites }: Charter): string {
  const describe = sites.map(({ name, nodes }) => `${name} (${nodes.toSorted().join(", ")})`);
  return describe.sort().join(", ");
}

async function syncDirectory(path: string): Promise<void> {
  if (process.platform === "win32") return;
  const handle = await open(path, "r");
  await handle.sync().finally(() => handle.close());
}
