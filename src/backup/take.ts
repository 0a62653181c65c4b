import { setMaxListeners } from "node:events";
import { existsSync } from "node:fs";
import type { BackupOptions, BackupResult } from "../client/admin-types.js";
import type { Channel } from "../client/channel.js";
import { MenciusError } from "../client/errors.js";
import { KiB } from "../common/units.js";
import { versionOf } from "../membership/rules.js";
import { HEADER_MARK } from "../snapshot/messages.js";
import { Puller, type PullerParts } from "../snapshot/puller.js";
import { codecs } from "../transport/codecs.js";
import { type Records, writeBackup } from "./file.js";

const MAX_PIECE_BYTES = 512 * KiB;
/** Unless the call has a time-out of its own, a backup that has begun outlasts a break of this length. */
const BREAK_MS = 60_000;
/** How long a finished backup waits for the node to hear so. */
const FAREWELL_MS = 1000;

type Source = Pick<Channel, "ask" | "runtime" | "timeoutMs">;

/** Pulls a snapshot with its history from the client's node, as a newcomer would. */
export async function* pullBackup(
  channel: Source,
  options: BackupOptions,
  onLacks: (machines: readonly string[]) => void,
): AsyncGenerator<Records> {
  const { runtime } = channel;
  const ended = new AbortController();
  const signal = AbortSignal.any([ended.signal, ...(options.signal ? [options.signal] : [])]);
  setMaxListeners(0, signal);
  const wanted = { withLog: true, withHistory: true, minIndex: 0, haveIndex: 0, machines: [] };
  let asking: Promise<unknown> = Promise.resolve();
  const send: PullerParts["send"] = (part) => {
    const backup = { fetch: { ...wanted, ...part }, local: options.local ?? false };
    const usualMs = options.timeoutMs ?? Math.max(channel.timeoutMs, part.view ? BREAK_MS : 0);
    asking = channel.ask({ backup }, { signal, timeoutMs: part.range ? usualMs : FAREWELL_MS, patient: true }).then(
      ({ chunk, lacks = [] }) => {
        if (chunk?.last) onLacks(lacks);
        if (chunk) puller.receive(chunk);
      },
      (error: unknown) => puller.fail(error),
    );
  };
  const place = { id: runtime.random(), view: 0, after: new Uint8Array() };
  const puller = new Puller(place, { clock: runtime, maxPieceBytes: MAX_PIECE_BYTES, run: 1, send });
  try {
    for (let last = false; !last; ) {
      const chunk = await puller.next(Infinity).catch((error: unknown) => {
        if (!puller.refusal) throw error;
        throw new MenciusError("BACKUP_FAILED", `The node gave no backup, as ${puller.refusal}; try again`);
      });
      last = chunk.last ?? false;
      yield chunk.records ?? [];
    }
    puller.acknowledge();
    await asking;
  } finally {
    ended.abort();
  }
}

export async function takeBackup(channel: Channel, path: string, options: BackupOptions): Promise<BackupResult> {
  if (existsSync(path)) throw new MenciusError("BACKUP_FAILED", `${path} exists; choose a new name`);
  const header: Uint8Array[] = [];
  let lacks: readonly string[] = [];
  const onLacks = (machines: readonly string[]) => {
    lacks = machines;
  };
  async function* chunks(): AsyncGenerator<Records> {
    let bytes = 0;
    for await (const records of pullBackup(channel, options, onLacks)) {
      for (const { key, value } of records) {
        if (key[0] === HEADER_MARK) header.push(value);
        bytes += key.length + value.length;
      }
      yield records;
      options.onProgress?.(bytes);
    }
  }
  const image = () => codecs.siteImage.decode(Buffer.concat(header));
  const written = await writeBackup(path, chunks(), () => versionOf(image().checkpoint.summary.membership));
  const { checkpoint, history } = image();
  return {
    firstIndex: (history?.marks[0]?.index ?? 0) + 1,
    index: checkpoint.summary.merger.lastIndex,
    lacks,
    ...written,
  };
}
