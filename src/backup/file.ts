import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { type FileHandle, link, open, rename, rm } from "node:fs/promises";
import { dirname } from "node:path";
import { MenciusError } from "../client/errors.js";
import { messageOf } from "../common/text.js";
import { MiB } from "../common/units.js";
import { FIRST_VERSION, NEWEST_VERSION } from "../membership/rules.js";
import type { SnapshotRecord } from "../snapshot/messages.js";
import { syncDirectory } from "../storage/sync.js";
import { codecs } from "../transport/codecs.js";
import {
  decodeOrRefuse,
  demand,
  knownVersionOf,
  MalformedError,
  seal,
  unseal,
  VersionError,
} from "../transport/envelope.js";

const MAGIC = Buffer.from("mencius-n backup\n");
const MAX_CHUNK_BYTES = 64 * MiB;
const DIGEST_BYTES = 32;

export type Records = readonly SnapshotRecord[];

/** Writes a new file, which appears only once it is whole and synced. Resolves with its size and checksum.
 * `rules` gives the version of the rules of the data, which is known only after its last chunk. */
export async function writeBackup(
  path: string,
  chunks: AsyncIterable<Records>,
  rules: () => number,
): Promise<{ bytes: number; sha256: string }> {
  const partial = `${path}.${process.pid}.partial`;
  const hash = createHash("sha256");
  let bytes = DIGEST_BYTES;
  let file: FileHandle | undefined;
  const put = (part: Uint8Array) => {
    hash.update(part);
    bytes += part.length;
    return file?.writeFile(part);
  };
  try {
    file = await open(partial, "wx", 0o600);
    await put(MAGIC);
    for await (const records of chunks) await put(sealChunk(FIRST_VERSION, records));
    // A release reads the whole file before it uses any, so this stops one that would misread it.
    await put(sealChunk(rules(), []));
    await put(lengthOf(0));
    const digest = hash.digest();
    await file.writeFile(digest);
    await file.sync();
    await publish(partial, path);
    return { bytes, sha256: digest.toString("hex") };
  } catch (error) {
    if (!(error as NodeJS.ErrnoException).syscall) throw error;
    throw new MenciusError("BACKUP_FAILED", `Cannot write ${path}: ${messageOf(error)}`, { cause: error });
  } finally {
    if (file) await file.close().finally(() => rm(partial, { force: true }));
  }
}

/** Unlike a rename, a link never replaces an earlier backup. Some file systems, such as FAT, have none. */
async function publish(partial: string, path: string): Promise<void> {
  await link(partial, path).catch((error: unknown) =>
    existsSync(path) ? Promise.reject(error) : rename(partial, path),
  );
  await syncDirectory(dirname(path));
}

/** Hands each chunk to `use`, and resolves with the checksum. Only then is the file known to be whole. */
export async function readBackup(path: string, use: (records: Records) => unknown): Promise<string> {
  const hash = createHash("sha256");
  const unusable = (why: string, cause?: unknown) => new MenciusError("BACKUP_UNUSABLE", `${path} ${why}`, { cause });
  const file = await open(path).catch((error: unknown) =>
    Promise.reject(unusable(`cannot be read: ${messageOf(error)}`, error)),
  );
  const read = async (length: number) => {
    const { buffer, bytesRead } = await file.read(Buffer.alloc(length)).catch((error: unknown) => {
      throw unusable(`cannot be read: ${messageOf(error)}`, error);
    });
    return buffer.subarray(0, bytesRead);
  };
  const take = async (length: number) => {
    const part = await read(length);
    demand(part.length === length, "it is cut short");
    hash.update(part);
    return part;
  };
  try {
    if (!(await file.stat()).isFile())
      throw unusable("is not a regular file; a backup is read twice, so save it first");
    if (!MAGIC.equals(await read(MAGIC.length))) throw unusable("is not a backup");
    hash.update(MAGIC);
    // A chunk is larger than the usual limit if it holds a record from a release that put no bound on those.
    const { size } = await file.stat();
    for (let length = (await take(4)).readUInt32BE(); length > 0; length = (await take(4)).readUInt32BE()) {
      demand(length <= MAX_CHUNK_BYTES || length <= Math.min(size, 2 ** 31 - 1), "a chunk has an impossible length");
      const chunk = await take(length);
      await use(decodeOrRefuse(codecs.chunk, unseal(knownVersionOf(chunk), chunk)).records ?? []);
    }
    const digest = hash.digest();
    demand(digest.equals(await read(DIGEST_BYTES + 1)), "its checksum is wrong");
    return digest.toString("hex");
  } catch (error) {
    if (error instanceof VersionError && error.found > NEWEST_VERSION)
      throw unusable(`may be from a newer release: ${error.message}`);
    throw error instanceof MalformedError ? unusable(`is damaged: ${error.message}`) : error;
  } finally {
    await file.close();
  }
}

function sealChunk(version: number, records: Records): Buffer {
  const chunk = seal(version, codecs.chunk.borrow({ id: 0, after: new Uint8Array(), records }));
  return Buffer.concat([lengthOf(chunk.length), chunk]);
}

function lengthOf(bytes: number): Buffer {
  const length = Buffer.alloc(4);
  length.writeUInt32BE(bytes);
  return length;
}
