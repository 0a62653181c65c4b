import type { Disk } from "../../src/storage/disk.js";
import type { Change } from "../../src/storage/layout.js";
import { MAX_PEER_FRAME_BYTES } from "../../src/transport/sockets.js";
import { check } from "./checker.js";

const text = (key: Buffer) => key.toString("latin1");

/** What a disk holds for certain. Without `wait`, everything happens at once. */
export class MemoryDisk implements Disk {
  readonly records: Map<string, Buffer>;
  /** The writes that have begun and are not synced. A crash loses them. */
  readonly writing = new Set<readonly Change[]>();
  readonly #wait: (() => Promise<void>) | undefined;

  readonly #isFull: () => boolean;

  constructor(records = new Map<string, Buffer>(), wait?: () => Promise<void>, isFull = () => false) {
    this.#isFull = isFull;
    this.records = records;
    this.#wait = wait;
  }

  apply(changes: readonly Change[]): void {
    for (const { key, value } of changes) {
      if (value) this.records.set(text(key), value);
      else this.records.delete(text(key));
    }
  }

  async write(changes: readonly Change[]) {
    // Any record may have to travel in a snapshot, and a record is never split.
    for (const { value } of changes)
      check(!(value?.length > MAX_PEER_FRAME_BYTES), () => `limit: a record of ${value.length} bytes fits no frame`);
    this.writing.add(changes);
    await this.#wait?.();
    if (this.#isFull()) throw new Error("ENOSPC");
    this.writing.delete(changes);
    this.apply(changes);
  }

  async clear({ from, to }) {
    await this.#wait?.();
    for (const [key] of this.#between(from, to)) this.records.delete(key);
  }

  getSync(key: Buffer) {
    return this.records.get(text(key));
  }

  async get(key: Buffer) {
    return this.getSync(key);
  }

  async *scan(from: Buffer, to: Buffer) {
    yield* await this.#sorted(from, to);
  }

  /** Each batch is a record longer than the one before, so that a tiny store has several. */
  async *batches(from: Buffer, to: Buffer) {
    const found = await this.#sorted(from, to);
    for (let size = 1; found.length > 0; size++) yield found.splice(0, size);
  }

  async last(from: Buffer, to: Buffer) {
    return (await this.#sorted(from, to)).at(-1);
  }

  view() {
    return Object.assign(new MemoryDisk(new Map(this.records), this.#wait), { close: async () => {} });
  }

  async #sorted(from: Buffer, to: Buffer) {
    await this.#wait?.();
    const found = this.#between(from, to).sort(([a], [b]) => (a < b ? -1 : 1));
    return found.map(([key, value]) => [Buffer.from(key, "latin1"), value] as const);
  }

  #between(from: Buffer, to: Buffer) {
    const [low, high] = [text(from), text(to)];
    const found = [];
    for (const record of this.records) if (record[0] >= low && record[0] < high) found.push(record);
    return found;
  }
}
