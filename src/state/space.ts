import { MiB } from "../common/units.js";
import type { DiskReader, DiskRecord } from "../storage/disk.js";
import { bodyOf, type Change, change } from "../storage/layout.js";
import { asBuffer, type Codec } from "../transport/codec.js";
import { bytesOf, type Key } from "./keys.js";
import { stateCodecs } from "./records.js";
import { SortedKeys } from "./sorted-keys.js";

export type Entry = readonly [key: Key, body: Uint8Array];

const NO_BODY = new Uint8Array();
const MAX_REMEMBERED_BYTES = 1 * MiB;
const MAX_REMEMBERED_COUNTS = 64;

/** One machine's records. */
export class Space {
  protected readonly prefix: Key;
  protected readonly memos = new Map<Key, unknown>();
  protected readonly disk: DiskReader;

  constructor(disk: DiskReader, prefix: Key) {
    this.disk = disk;
    this.prefix = prefix;
  }

  get(key: Key): Uint8Array | undefined {
    const full = this.#full(key);
    const value = this.disk.getSync(full);
    return value && bodyOf(full, value);
  }

  /** A stored number, or 0. */
  count(key: Key): number {
    const body = this.get(key);
    return body ? stateCodecs.count.decode(body).value : 0;
  }

  /** A record that is consulted often, decoded once. A missing one gives an empty message. */
  memoized<T>(key: Key, codec: Codec<T>): T {
    if (!this.memos.has(key)) this.memos.set(key, codec.decode(this.get(key) ?? NO_BODY));
    return this.memos.get(key) as T;
  }

  /** The records in [from, to), in batches that start small and are never empty. `keysOnly` leaves the bodies empty. */
  async *batches(from: Key, to: Key, keysOnly = false): AsyncGenerator<readonly Entry[]> {
    if (from >= to) return;
    for await (const batch of this.disk.batches(this.#full(from), this.#full(to), keysOnly)) {
      yield batch.map((record) => this.#entry(record, keysOnly));
    }
  }

  async *scan(from: Key, to: Key): AsyncGenerator<Entry> {
    if (from >= to) return;
    for await (const record of this.disk.scan(this.#full(from), this.#full(to))) yield this.#entry(record);
  }

  /** The last record in [from, to). */
  async last(from: Key, to: Key): Promise<Entry | undefined> {
    const record = from < to ? await this.disk.last(this.#full(from), this.#full(to)) : undefined;
    return record && this.#entry(record);
  }

  #full(key: Key): Buffer {
    return bytesOf(this.prefix + key);
  }

  #entry([key, value]: DiskRecord, keysOnly = false): Entry {
    return [asBuffer(key).toString("latin1", this.prefix.length), keysOnly ? NO_BODY : bodyOf(key, value)];
  }
}

/** A machine's records with changes that are not written yet. */
export class Draft extends Space {
  /** The keys to delete once the stream is trimmed past the commands of this draft. */
  readonly expiring: Key[] = [];
  /** Null stands for a deletion, and undefined for a change that was rolled back. */
  readonly #pending = new Map<Key, Uint8Array | null | undefined>();
  readonly #pendingKeys = new SortedKeys();
  #undo: (readonly [Key, Uint8Array | null | undefined])[] = [];
  /** Counters change with every command, so they are encoded only once. */
  readonly #counts = new Map<Key, number>();
  readonly #dirtyCounts = new Set<Key>();
  #countsBefore: (readonly [key: Key, value: number, wasDirty: boolean])[] = [];
  #expiringCount = 0;
  #bytes = 0;
  /** What the draft before this one wrote. */
  #written: ReadonlyMap<Key, Uint8Array | null | undefined> | undefined;

  /** Starts the draft after this one, once this one is on disk. It finds these records and counts without a read. */
  next(): Draft {
    const draft = new Draft(this.disk, this.prefix);
    draft.#written = this.#bytes <= MAX_REMEMBERED_BYTES ? this.#pending : undefined;
    for (const [key, count] of this.#counts.size <= MAX_REMEMBERED_COUNTS ? this.#counts : [])
      draft.#counts.set(key, count);
    return draft;
  }

  get bytes(): number {
    return this.#bytes;
  }

  override get(key: Key): Uint8Array | undefined {
    const pending = this.#pending.get(key);
    const known = pending === undefined ? this.#written?.get(key) : pending;
    return known === undefined ? super.get(key) : (known ?? undefined);
  }

  override async *batches(from: Key, to: Key, keysOnly = false): AsyncGenerator<readonly Entry[]> {
    let start = from;
    for await (const stored of super.batches(from, to, keysOnly)) {
      const end = `${stored.at(-1)?.[0]}\0`;
      const batch = this.#overlay(stored, start, end);
      if (batch.length > 0) yield batch;
      start = end;
    }
    const rest = this.#overlay([], start, to);
    if (rest.length > 0) yield rest;
  }

  override async *scan(from: Key, to: Key): AsyncGenerator<Entry> {
    for await (const batch of this.batches(from, to)) yield* batch;
  }

  override async last(from: Key, to: Key): Promise<Entry | undefined> {
    const stored = await super.last(from, to);
    const last = this.#overlay(stored ? [stored] : [], stored?.[0] ?? from, to).at(-1);
    return last ?? (stored && this.last(from, stored[0]));
  }

  /** Without a body, deletes the key. */
  set(key: Key, body: Uint8Array | undefined): void {
    const { size } = this.#pending;
    this.#undo.push([key, this.#pending.get(key)]);
    if (this.#pending.set(key, body ?? null).size > size) this.#pendingKeys.add(key);
    this.memos.delete(key);
    this.#bytes += key.length + (body?.length ?? 0);
  }

  setCount(key: Key, value: number): void {
    this.#countsBefore.push([key, this.count(key), this.#dirtyCounts.has(key)]);
    this.#counts.set(key, value);
    this.#dirtyCounts.add(key);
    this.#bytes += 1;
  }

  override count(key: Key): number {
    const value = this.#counts.get(key) ?? super.count(key);
    this.#counts.set(key, value);
    return value;
  }

  /** Marks the point that `rollBack` returns to. */
  begin(): void {
    this.#undo = [];
    this.#countsBefore = [];
    this.#expiringCount = this.expiring.length;
  }

  rollBack(): void {
    for (const [key, before] of this.#undo.reverse()) {
      this.#pending.set(key, before);
      this.memos.delete(key);
    }
    for (const [key, before, wasDirty] of this.#countsBefore.reverse()) {
      this.#counts.set(key, before);
      if (!wasDirty) this.#dirtyCounts.delete(key);
    }
    this.expiring.length = this.#expiringCount;
    this.begin();
  }

  changes(): Change[] {
    for (const key of this.#dirtyCounts) this.#pending.set(key, stateCodecs.count.encode({ value: this.count(key) }));
    const changes: Change[] = [];
    for (const [key, body] of this.#pending) {
      if (body !== undefined) changes.push(change(bytesOf(this.prefix + key), body ?? undefined));
    }
    return changes;
  }

  /** Applies the pending changes in [from, to) to the stored records of that range. */
  #overlay(stored: readonly Entry[], from: Key, to: Key): readonly Entry[] {
    const drafted = this.#pendingKeys.between(from, to);
    if (drafted.length === 0) return stored;
    const entries = stored.filter(([key]) => this.#pending.get(key) === undefined);
    for (const key of drafted) {
      const body = this.#pending.get(key);
      if (body) entries.push([key, body]);
    }
    return entries.sort(([a], [b]) => (a < b ? -1 : 1));
  }
}
