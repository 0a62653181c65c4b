import type { IteratorOptions, Snapshot as NativeSnapshot } from "classic-level";
import { KiB, MiB } from "../../common/units.js";
import type { DiskReader } from "../disk.js";
import type { Change } from "../layout.js";
import { batchSize, Cursors, type DbIterator, type DbRecord } from "./cursors.js";
import type { Db } from "./open.js";
import { FIRST_RECORD_KEY } from "./serial.js";

const MAX_OLD_VALUE_BYTES = 32 * MiB;
/** About what an entry of a map takes besides its key and value. */
const ENTRY_BYTES = 128;
const BATCH_BYTES = 128 * KiB;
/** An iterator's last batch stays in native memory until a full collection, so the batches of a scan are kept small. */
const SCAN_BYTES = 16 * KiB;
/** An iterator needs a snapshot only while it is made, but classic-level would refuse to go on once that has closed. */
const UNCOUNTED = { ref: { value: () => {} }, unref: { value: () => {} } };

/**
 * The records as they were at one moment. It starts on a snapshot of LevelDB's, which `detach` gives up. From then on
 * it reads through two iterators, and `getSync`, which no iterator can serve, uses the old values of what has changed.
 */
export class Snapshot implements DiskReader {
  readonly #db: Db;
  readonly #native: { readonly snapshot: NativeSnapshot };
  #cursors: Cursors | undefined;
  /** By key. Only brief holders use them. */
  readonly #oldValues = new Map<string, Buffer | undefined>();
  #oldValueBytes = 0;
  #holders = 0;
  #briefHolders = 0;
  #onBriefHoldersGone = () => {};

  constructor(db: Db) {
    this.#db = db;
    this.#native = { snapshot: db.snapshot() };
  }

  get isHeld(): boolean {
    return this.#holders > 0;
  }

  /** Only a brief holder may call `getSync` after a write, and only for a brief holder may a write have to wait. */
  hold(isBrief = false): void {
    this.#holders++;
    if (isBrief) this.#briefHolders++;
  }

  /** The last holder closes it. */
  async release(isBrief = false): Promise<void> {
    if (isBrief && --this.#briefHolders === 0) {
      this.#oldValues.clear();
      this.#onBriefHoldersGone();
    }
    if (--this.#holders === 0) await (this.#cursors ?? this.#native.snapshot).close();
  }

  /** `changes` are all that may have been written since it was taken. */
  async detach(changes: readonly Change[]): Promise<void> {
    await this.keepOldValues(changes, (key) => this.#db.getSync(key, this.#native));
    const cursor = (reverse: boolean) =>
      this.#iterator({ gte: FIRST_RECORD_KEY, reverse, highWaterMarkBytes: BATCH_BYTES });
    if (this.isHeld) this.#cursors = new Cursors(cursor(false), cursor(true));
    // This waits for any `get` that still uses it.
    await this.#native.snapshot.close();
  }

  /** Resolves once it has the old values of these changes or, if they are too large, once nobody needs them. */
  async keepOldValues(changes: readonly Change[], read: (key: Buffer) => Buffer | undefined): Promise<void> {
    if (this.#briefHolders === 0) return;
    for (const { key } of changes) {
      const name = key.toString("latin1");
      if (this.#oldValues.has(name)) continue;
      const value = read(key);
      this.#oldValues.set(name, value);
      this.#oldValueBytes += ENTRY_BYTES + key.length + (value?.length ?? 0);
      if (this.#oldValueBytes <= MAX_OLD_VALUE_BYTES) continue;
      return new Promise((resolve) => {
        this.#onBriefHoldersGone = resolve;
      });
    }
  }

  async get(key: Buffer): Promise<Buffer | undefined> {
    this.#checkHeld();
    this.hold();
    try {
      return await (this.#cursors ? this.#cursors.get(key) : this.#db.get(key, this.#native));
    } finally {
      await this.release();
    }
  }

  getSync(key: Buffer): Buffer | undefined {
    if (!this.#cursors) return this.#db.getSync(key, this.#native);
    if (this.#briefHolders === 0) throw new Error("The view is closed, or is a long one and serves no more `getSync`");
    const name = key.toString("latin1");
    return this.#oldValues.has(name) ? this.#oldValues.get(name) : this.#db.getSync(key);
  }

  scan(from: Buffer, to: Buffer): AsyncIterable<DbRecord> {
    const gte = firstRecordFrom(from);
    return this.#cursors?.scan(gte, to) ?? this.#iterator({ gte, lt: to, highWaterMarkBytes: SCAN_BYTES });
  }

  batches(from: Buffer, to: Buffer, keysOnly = false): AsyncIterable<DbRecord[]> {
    const gte = firstRecordFrom(from);
    if (this.#cursors) return this.#cursors.batches(gte, to);
    // An empty string costs less than an empty buffer.
    const values = keysOnly && { values: false, valueEncoding: "utf8" };
    return batchesOf(this.#iterator({ gte, lt: to, ...values, highWaterMarkBytes: BATCH_BYTES }));
  }

  async last(from: Buffer, to: Buffer): Promise<DbRecord | undefined> {
    const gte = firstRecordFrom(from);
    if (this.#cursors) return this.#cursors.last(gte, to);
    return (await this.#iterator({ gte, lt: to, reverse: true, limit: 1 }).all())[0];
  }

  /** The first key from this one on. Call it only before `detach`. */
  async firstKey(from: Buffer): Promise<Buffer | undefined> {
    return (await this.#iterator({ gte: from, values: false, limit: 1 }).all())[0]?.[0];
  }

  #iterator(options: IteratorOptions<Buffer, Buffer>): DbIterator {
    this.#checkHeld();
    return this.#db.iterator({ ...options, snapshot: Object.create(this.#native.snapshot, UNCOUNTED) });
  }

  /** LevelDB would read freed memory. */
  #checkHeld(): void {
    if (!this.isHeld) throw new Error("The view is closed");
  }
}

export function firstRecordFrom(key: Buffer): Buffer {
  return key[0] ? key : FIRST_RECORD_KEY;
}

async function* batchesOf(iterator: DbIterator): AsyncGenerator<DbRecord[]> {
  try {
    let count = 0;
    const read = () => iterator.nextv(batchSize(count));
    for (let batch = await read(); batch.length > 0; ) {
      count += batch.length;
      // In a long scan, LevelDB's thread reads the next batch while the caller works on this one.
      const early = count > 1024 ? read() : undefined;
      early?.catch(() => {});
      yield batch;
      batch = await (early ?? read());
    }
  } finally {
    await iterator.close();
  }
}
