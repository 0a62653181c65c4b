import { randomInt } from "node:crypto";
import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import type { BackupOptions, BackupResult } from "../client/admin-types.js";
import type { Channel } from "../client/channel.js";
import { MenciusError } from "../client/errors.js";
import { HEADER_MARK } from "../snapshot/messages.js";
import { codecs } from "../transport/codecs.js";
import { type Records, writeBackup } from "./file.js";

const BUSY_MS = 100;

/** Pulls a snapshot with its history from the client's node, as a newcomer would, into a file. */
export async function takeBackup(channel: Channel, path: string, options: BackupOptions): Promise<BackupResult> {
  if (existsSync(path)) throw new MenciusError("BACKUP_FAILED", `${path} exists; choose a new name`);
  const header: Uint8Array[] = [];
  let lacks: readonly string[] = [];
  async function* chunks(): AsyncGenerator<Records> {
    const fixed = {
      id: randomInt(1, 2 ** 47),
      withLog: true,
      withHistory: true,
      minIndex: 0,
      haveIndex: 0,
      machines: [],
    };
    let [view, after, bytes] = [0, new Uint8Array() as Uint8Array, 0];
    for (let last = false; !last; ) {
      const backup = { fetch: { ...fixed, view, after }, local: options.local ?? false };
      const reply = await channel.ask({ backup }, { ...options, patient: true });
      const { chunk } = reply;
      if (chunk?.refusal)
        throw new MenciusError("BACKUP_FAILED", `The node gave no backup, as ${chunk.refusal}; try again`);
      if (!chunk?.records?.length) {
        await sleep(BUSY_MS);
        continue;
      }
      for (const { key, value } of chunk.records) {
        if (key[0] === HEADER_MARK) header.push(value);
        bytes += key.length + value.length;
        after = key;
      }
      [view, last, lacks] = [chunk.view ?? 0, chunk.last ?? false, reply.lacks ?? []];
      yield chunk.records;
      options.onProgress?.(bytes);
    }
  }
  const written = await writeBackup(path, chunks());
  const { checkpoint, history } = codecs.siteImage.decode(Buffer.concat(header));
  return {
    firstIndex: (history?.marks[0]?.index ?? 0) + 1,
    index: checkpoint.summary.merger.lastIndex,
    lacks,
    ...written,
  };
}
