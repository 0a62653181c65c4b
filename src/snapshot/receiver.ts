import type { Clock } from "../common/clock.js";
import { bytesOf } from "../state/keys.js";
import { keysOfGeneration, type Machines } from "../state/machines.js";
import { prefixOf, storedIndex } from "../state/runner.js";
import type { Disk } from "../storage/disk.js";
import { bodyOf, type Change, change, type KeyRange, STREAM_KEYS } from "../storage/layout.js";
import { codecs } from "../transport/codecs.js";
import type { Contact } from "../transport/peer-frame.js";
import { type Chunk, type Download, type Fetch, HEADER_MARK, type SnapshotRecord, STREAM_MARK } from "./messages.js";
import { Puller } from "./puller.js";

const DOWNLOAD = Buffer.from("!download");
const PATIENCE_MS = 7500;
const DELETES_PER_WRITE = 4096;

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
  /** The most to ask for in one piece. */
  readonly chunkBytes: number;
  /** A number that this node has not used before. */
  newId(): number;
  send(to: Contact, fetch: Fetch): void;
}

interface Transfer {
  readonly donor: Contact;
  /** The machines that the donor must have. */
  readonly names: readonly string[];
  readonly puller: Puller;
  readonly header: Uint8Array[];
  /** Whether the spare generation is this transfer's. */
  hasState: boolean;
}

/** Pulls one snapshot at a time into the spare generation. Memory holds a window of pieces, one chunk and the header. */
export class Receiver {
  readonly #parts: ReceiverParts;
  /** It outlives an attempt that meets silence, so that the next one goes on from the same byte. */
  #transfer: Transfer | undefined;
  #finished: Puller | undefined;

  constructor(parts: ReceiverParts) {
    this.#parts = parts;
  }

  /** How much of the unfinished snapshot has arrived. */
  get receivedBytes(): number {
    return this.#transfer?.puller.receivedBytes ?? 0;
  }

  receive(chunk: Chunk): void {
    this.#transfer?.puller.receive(chunk);
  }

  /** The donor of a snapshot that an earlier attempt or life has a part of. */
  async unfinishedDonor(): Promise<string | undefined> {
    return this.receivedBytes > 0 ? this.#transfer?.donor.node : (await this.#stored())?.donor;
  }

  /** Tells the last donor that its logs are still needed. */
  remind(): void {
    this.#finished?.acknowledge();
  }

  /** Installs the donor's state, and returns the header. Throws `UnavailableError` if the donor cannot help. */
  async download(donor: Contact, need: Need, names: readonly string[], onProgress: () => void): Promise<Buffer> {
    const { machines } = this.#parts;
    const earlier = this.#transfer?.donor.node === donor.node && this.receivedBytes > 0 ? this.#transfer : undefined;
    const transfer = earlier ?? (await this.#begin(donor, need, names));
    const { puller } = transfer;
    this.#transfer = transfer;
    try {
      for (;;) {
        const chunk = await puller.next(PATIENCE_MS);
        await this.#store(transfer, chunk, need);
        onProgress();
        if (!chunk.last) continue;
        this.#finished = puller;
        puller.acknowledge();
        if (transfer.hasState) await this.#install(transfer, chunk, need);
        this.#transfer = undefined;
        return Buffer.concat(transfer.header);
      }
    } finally {
      if (puller.refusal) this.#transfer = undefined;
      if (puller.refusal && transfer.hasState) await machines.disk.write([change(DOWNLOAD, undefined)]);
    }
  }

  /** Gives up the snapshot that is unfinished in memory. */
  abandon(): void {
    this.#transfer = undefined;
  }

  /** Empties the spare generation, and gives up what is unfinished. */
  discard(): Promise<void> {
    this.abandon();
    return this.#emptySpare();
  }

  #emptySpare(): Promise<void> {
    const { disk, spareGeneration } = this.#parts.machines;
    return erase(disk, keysOfGeneration(spareGeneration), [change(DOWNLOAD, undefined)]);
  }

  async #stored(): Promise<Download | undefined> {
    const stored = await this.#parts.machines.disk.get(DOWNLOAD);
    return stored && codecs.download.decode(bodyOf(DOWNLOAD, stored));
  }

  async #begin(donor: Contact, need: Need, names: readonly string[]): Promise<Transfer> {
    const { machines, clock, chunkBytes, newId, send } = this.#parts;
    // An admission does not outlive the process, and the header of a newcomer's snapshot must hold it.
    const stored = need.withHistory ? undefined : await this.#stored();
    const resumed = stored?.donor === donor.node ? stored : undefined;
    const { id, view, after } = resumed ?? { id: newId(), view: 0, after: new Uint8Array() };
    const haveIndex = Math.min(...names.map((name) => machines.named(name).durable));
    const wanted = { ...need, haveIndex, havePoint: machines.awaitedPoint, machines: names };
    const puller = new Puller(
      { id, view, after },
      { clock, maxPieceBytes: chunkBytes, run: newId(), send: (part) => send(donor, { ...wanted, ...part }) },
    );
    return { donor, names, puller, header: [], hasState: resumed !== undefined };
  }

  async #store(transfer: Transfer, { records = [] }: Chunk, need: Need): Promise<void> {
    const { log, machines } = this.#parts;
    if (!transfer.hasState && (need.withHistory || records[0]?.key[0] !== HEADER_MARK)) {
      // Of two states, the one to give up is the unconfirmed one.
      if (!machines.isConfirmed && machines.hasSoundState) await machines.revert();
      await this.#emptySpare();
      if (need.withHistory) await erase(log, STREAM_KEYS, []);
      transfer.hasState = true;
    }
    const { state, stream, header } = sortRecords(records, bytesOf(machines.spareGeneration));
    transfer.header.push(...header);
    if (stream.length > 0) await log.write(stream);
    const after = records[state.length - 1]?.key;
    if (!after) return;
    const progress = codecs.download.encode({ ...transfer.puller.place, donor: transfer.donor.node, after });
    // A later life would not know which machines the donor did not vouch for, and would give up its own records of them.
    const mayResume = transfer.names.length === machines.names.length;
    await machines.disk.write([...state, change(DOWNLOAD, mayResume ? progress : undefined)]);
  }

  async #install({ names }: Transfer, { branch = 0, point }: Chunk, need: Need): Promise<void> {
    const { machines } = this.#parts;
    const { disk, generation, spareGeneration, isConfirmed } = machines;
    const isAhead = (name: string) => storedIndex(disk, generation, name) > storedIndex(disk, spareGeneration, name);
    // A transfer that was resumed late may bring nothing that the node has not applied since.
    if (!need.withHistory && isConfirmed && names.every(isAhead)) return this.#emptySpare();
    // The donor did not vouch for the other machines, and this node's records may be their only copy.
    for (const { program, hasGap } of machines.runners) {
      if (!names.includes(program.name) && (isConfirmed || hasGap) && isAhead(program.name))
        await this.#carryOver(program.name);
    }
    await machines.switchGeneration(branch, point ?? undefined, [change(DOWNLOAD, undefined)]);
  }

  async #carryOver(name: string): Promise<void> {
    const { disk, generation, spareGeneration } = this.#parts.machines;
    const { from, to } = keysOfGeneration(prefixOf(generation, name));
    // From here on the spare generation is not the donor's any more, so a restart must not resume it.
    await erase(disk, keysOfGeneration(prefixOf(spareGeneration, name)), [change(DOWNLOAD, undefined)]);
    const view = disk.view({ isLong: true });
    let [changes, bytes] = [[] as Change[], 0];
    try {
      for await (const [key, value] of view.scan(from, to)) {
        changes.push(change(Buffer.concat([bytesOf(spareGeneration), key.subarray(1)]), bodyOf(key, value)));
        bytes += key.length + value.length;
        if (bytes < this.#parts.chunkBytes) continue;
        await disk.write(changes);
        [changes, bytes] = [[], 0];
      }
      await disk.write(changes);
    } finally {
      await view.close();
    }
  }
}

/** With synced deletes: a `clear` could be undone by a crash, and mix two snapshots. */
async function erase(disk: Disk, { from, to }: KeyRange, first: readonly Change[]): Promise<void> {
  let changes = [...first];
  for await (const batch of disk.batches(from, to, true)) {
    for (const [key] of batch) changes.push({ key: Buffer.from(key), value: undefined });
    if (changes.length < DELETES_PER_WRITE) continue;
    await disk.write(changes);
    changes = [];
  }
  await disk.write(changes);
}
