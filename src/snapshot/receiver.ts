import { UnavailableError } from "../client/errors.js";
import { type Clock, Condition } from "../common/clock.js";
import { keysOfGeneration, type Machines } from "../state/machines.js";
import { bytesOf } from "../state/space.js";
import type { Disk } from "../storage/disk.js";
import { bodyOf, type Change, change, type KeyRange, STREAM_KEYS } from "../storage/layout.js";
import { codecs } from "../transport/codecs.js";
import type { Contact } from "../transport/peer-frame.js";
import { type Chunk, type Download, type Fetch, HEADER_MARK, type SnapshotRecord, STREAM_MARK } from "./messages.js";

const DOWNLOAD = Buffer.from("!download");
const FIRST_WAIT_MS = 500;
const ATTEMPTS = 4;

export type Need = Pick<Fetch, "withLog" | "withHistory" | "minIndex">;

/** Sorts a chunk's records by where they go. The state's go into the generation that `prefix` names. */
export function sortRecords(records: readonly SnapshotRecord[], prefix: Uint8Array) {
  const sorted = { state: [] as Change[], stream: [] as Change[], header: [] as Uint8Array[] };
  for (const { key, value } of records) {
    if (key[0] === HEADER_MARK) sorted.header.push(value);
    else if (key[0] === STREAM_MARK) sorted.stream.push(change(Buffer.from(key.subarray(1)), value));
    else sorted.state.push(change(Buffer.concat([prefix, key]), value));
  }
  return sorted;
}

export interface ReceiverParts {
  readonly log: Disk;
  readonly machines: Machines;
  readonly clock: Clock;
  /** A number that this node has not used before. */
  newId(): number;
  send(to: Contact, fetch: Fetch): void;
}

/** Pulls one snapshot at a time into the spare generation. Memory holds one chunk, and the header. */
export class Receiver {
  readonly #parts: ReceiverParts;
  readonly #arrived: Condition;
  #asked: { readonly donor: Contact; readonly fetch: Fetch } | undefined;
  #answer: Chunk | undefined;

  constructor(parts: ReceiverParts) {
    this.#parts = parts;
    this.#arrived = new Condition(parts.clock);
  }

  /** Anything but the chunk that was asked for is ignored, be it late, repeated, or of another snapshot. */
  receive(chunk: Chunk): void {
    const fetch = this.#asked?.fetch;
    if (chunk.id !== fetch?.id || Buffer.compare(chunk.after, fetch.after) !== 0) return;
    if (fetch.view && chunk.view && chunk.view !== fetch.view) return;
    if (!this.#answer || this.#answer.wait) this.#answer = chunk;
    this.#arrived.notify();
  }

  /** The download that an earlier attempt or life left unfinished. */
  async unfinished(): Promise<Download | undefined> {
    const stored = await this.#parts.machines.disk.get(DOWNLOAD);
    return stored && codecs.download.decode(bodyOf(DOWNLOAD, stored));
  }

  /** Tells the last donor that its logs are still needed. */
  remind(): void {
    if (this.#asked) this.#parts.send(this.#asked.donor, { ...this.#asked.fetch, after: bytesOf("\xff".repeat(8)) });
  }

  /** Installs the donor's state, and returns the header. Throws `UnavailableError` if the donor cannot help. */
  async download(donor: Contact, need: Need, onProgress: (bytes: number) => void): Promise<Buffer> {
    const { log, machines } = this.#parts;
    // An admission does not outlive the process, so a newcomer has nothing to go on with.
    const earlier = need.withHistory ? undefined : await this.unfinished();
    const resumed = earlier?.donor === donor.node ? earlier : undefined;
    if (need.withHistory) await erase(log, STREAM_KEYS, []);
    const id = resumed?.id ?? this.#parts.newId();
    const header: Uint8Array[] = [];
    let after = resumed?.after ?? new Uint8Array();
    let view = resumed?.view ?? 0;
    let hasState = resumed !== undefined;
    let bytes = 0;
    let branch = 0;
    let point: Chunk["point"];

    for (let last = false; !last; ) {
      const fetch = {
        ...need,
        id,
        view,
        after,
        haveIndex: machines.durable,
        havePoint: machines.awaitedPoint,
        machines: machines.names,
      };
      const { records = [], ...chunk } = await this.#ask(donor, fetch);
      if (!hasState && (need.withHistory || records[0]?.key[0] !== HEADER_MARK)) {
        // Of two states, the one to give up is the unconfirmed one.
        if (!machines.isConfirmed && machines.hasSoundState) await machines.revert();
        await this.discard();
        hasState = true;
      }
      const { state, stream, header: parts } = sortRecords(records, bytesOf(machines.spareGeneration));
      header.push(...parts);
      last = chunk.last ?? false;
      view = chunk.view ?? 0;
      branch = chunk.branch ?? 0;
      point = chunk.point ?? undefined;
      after = records.at(-1)?.key ?? after;
      for (const { value } of records) bytes += value.length;
      onProgress(bytes);
      if (stream.length > 0) await log.write(stream);
      const stateKey = records[state.length - 1]?.key;
      if (!stateKey) continue;
      const progress = codecs.download.encode({ donor: donor.node, id, view, after: stateKey });
      await machines.disk.write([...state, change(DOWNLOAD, progress)]);
    }
    if (hasState) await machines.switchGeneration(branch, point, [change(DOWNLOAD, undefined)]);
    return Buffer.concat(header);
  }

  /** Empties the spare generation. */
  discard(): Promise<void> {
    const { disk, spareGeneration } = this.#parts.machines;
    return erase(disk, keysOfGeneration(spareGeneration), [change(DOWNLOAD, undefined)]);
  }

  async #ask(donor: Contact, fetch: Fetch): Promise<Chunk> {
    this.#asked = { donor, fetch };
    // A donor says "wait" only while it prepares or reads, which it bounds itself.
    for (let silent = 0; silent < ATTEMPTS; silent++) {
      this.#answer = undefined as Chunk | undefined;
      this.#parts.send(donor, fetch);
      await this.#arrived.until(() => this.#answer !== undefined && !this.#answer.wait, FIRST_WAIT_MS * 2 ** silent);
      const chunk = this.#answer;
      if (chunk?.refusal) {
        await this.#parts.machines.disk.write([change(DOWNLOAD, undefined)]);
        throw new UnavailableError(chunk.refusal);
      }
      if (chunk?.wait) silent = -1;
      else if (chunk) return chunk;
    }
    throw new UnavailableError("it does not answer");
  }
}

/** With synced deletes: a `clear` could be undone by a crash, and mix two snapshots. */
async function erase(disk: Disk, { from, to }: KeyRange, first: readonly Change[]): Promise<void> {
  let changes = [...first];
  for await (const [key] of disk.scan(from, to)) {
    if (changes.push({ key: Buffer.from(key), value: undefined }) < 4096) continue;
    await disk.write(changes);
    changes = [];
  }
  await disk.write(changes);
}
