import type { Snapshot } from "classic-level";
import { KiB } from "../common/units.js";
import type { Disk, DiskReader, DiskView } from "./disk.js";
import type { Change, KeyRange } from "./layout.js";
import { LogEntrySync } from "./leveldb/log-entry.js";
import { type Db, openChecked } from "./leveldb/open.js";
import { Reclaimer } from "./leveldb/reclaim.js";
import { scrub } from "./leveldb/scrub.js";
import { FIRST_RECORD_KEY, serialKey } from "./leveldb/serial.js";
import type { Table } from "./leveldb/table.js";
import { Witness } from "./leveldb/witness.js";

const LARGE_RECORD_BYTES = 1 * KiB;
/** About what a record takes besides its value. */
const KEY_BYTES = 32;
const MANY_RECORDS = 64;
const EMPTY = Buffer.alloc(0);

/**
 * What `batch` calls once it has copied and encoded each operation, which costs more than this call itself.
 * The method is private, so package.json pins classic-level to one version.
 */
interface RawBatches {
  _batch(operations: readonly (Change & { type: string })[], options: { sync: true }): Promise<void>;
}

class LevelReader implements DiskReader {
  readonly #db: Db;
  readonly #options: { readonly snapshot: Snapshot } | undefined;

  constructor(db: Db, snapshot?: Snapshot) {
    this.#db = db;
    this.#options = snapshot && { snapshot };
  }

  get(key: Buffer): Promise<Buffer | undefined> {
    return this.#db.get(key, this.#options ?? {});
  }

  getSync(key: Buffer): Buffer | undefined {
    return this.#options ? this.#db.getSync(key, this.#options) : this.#db.getSync(key);
  }

  scan(from: Buffer, to: Buffer): AsyncIterable<[Buffer, Buffer]> {
    // An iterator's last batch stays in native memory until a full collection, so batches are kept small.
    return this.#db.iterator({ ...recordsIn(from, to), highWaterMarkBytes: 16 * KiB, ...this.#options });
  }

  async *batches(from: Buffer, to: Buffer, keysOnly = false): AsyncGenerator<[Buffer, Buffer][]> {
    // An empty string costs less than an empty buffer.
    const values = keysOnly && { values: false, valueEncoding: "utf8" };
    const options = { ...recordsIn(from, to), ...values, highWaterMarkBytes: 128 * KiB, ...this.#options };
    const iterator = this.#db.iterator<Buffer, Buffer>(options);
    try {
      let count = 0;
      // A caller may stop at any record, so the reading stays only a little ahead of it.
      const read = () => iterator.nextv(Math.max(Math.min(count + 16, 128), Math.min(count >> 3, 1024)));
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

  async last(from: Buffer, to: Buffer): Promise<[Buffer, Buffer] | undefined> {
    return (await this.#db.iterator({ ...recordsIn(from, to), reverse: true, limit: 1, ...this.#options }).all())[0];
  }
}

/**
 * LevelDB, with every write synced. An unsynced write can be lost behind a later synced one when the log rolls.
 * Writes are numbered, so that a lost one is noticed. Keys that start with a zero byte are reserved for that.
 */
export class LevelDisk extends LevelReader implements Disk {
  readonly #db: Db;
  readonly #witness: Witness;
  readonly #logEntry: LogEntrySync;
  readonly #closing = new AbortController();
  readonly #reclaimer: Reclaimer;
  /** For each open view, a promise that it closes. */
  readonly #views = new Set<Promise<void>>();
  #closed: Promise<void> | undefined;
  #serial: number;
  /** Once this rejects, so does every later write: LevelDB could not recover one from behind a torn record. */
  #lastWrite: Promise<void> = Promise.resolve();
  #clearFailure: unknown;

  /** Throws `MalformedError` if the database is damaged. */
  static async open(path: string, createIfMissing: boolean): Promise<LevelDisk> {
    const { db, serial } = await openChecked(path, createIfMissing);
    let witness: Witness | undefined;
    try {
      witness = new Witness(path);
      witness.note(serial);
      return new LevelDisk(db, witness, serial);
    } catch (error) {
      witness?.close();
      await db.close();
      throw error;
    }
  }

  private constructor(db: Db, witness: Witness, serial: number) {
    super(db);
    this.#db = db;
    this.#witness = witness;
    this.#logEntry = new LogEntrySync(db.location);
    this.#reclaimer = new Reclaimer(db, () => Promise.all(this.#views), this.#closing.signal);
    this.#serial = serial;
  }

  async write(changes: readonly Change[]): Promise<void> {
    if (changes.length === 0) return;
    const serial = this.#serial + 1;
    const commit = this.#prepare(serial, changes);
    this.#serial = serial;
    this.#lastWrite = this.#lastWrite
      .then(() => (this.#reclaimer.isBehind ? this.#reclaimer.pace().then(commit) : commit()))
      .then(async () => {
        await this.#logEntry.afterWrite();
        if (this.#clearFailure) throw this.#clearFailure;
        this.#witness.note(serial);
      });
    await this.#lastWrite;
    const deletes = changes.filter(({ value }) => !value);
    const sample = deletes[Math.floor(Math.random() * deletes.length)];
    if (sample) this.#reclaimer.deletedAt(sample.key);
  }

  async clear({ from, to }: KeyRange): Promise<void> {
    try {
      await this.#logEntry.whileWriting(() => this.#db.clear(recordsIn(from, to)));
      this.#reclaimer.deletedAt(recordsIn(from, to).gte);
    } catch (error) {
      // It may have torn a record of the log that the writes share.
      this.#clearFailure ??= error;
      throw error;
    }
  }

  view(): DiskView {
    const snapshot = this.#db.snapshot();
    let onClosed = () => {};
    const closed = new Promise<void>((resolve) => {
      onClosed = resolve;
    });
    this.#views.add(closed);
    const close = async () => {
      await snapshot.close();
      this.#views.delete(closed);
      onClosed();
    };
    return Object.assign(new LevelReader(this.#db, snapshot), { close });
  }

  /** Checks the tables in the background. Rejects at the first fault, and resolves when the disk is closed. */
  scrub(): Promise<void> {
    return scrub(this.#db.location, () => this.#liveTables(), this.#closing.signal);
  }

  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  async #close(): Promise<void> {
    this.#closing.abort();
    const pending = this.#lastWrite.catch(() => {});
    this.#lastWrite = pending.then(() => Promise.reject(new Error("The database is closed")));
    await this.#lastWrite.catch(() => {});
    this.#witness.close();
    await this.#db.close();
  }

  #prepare(serial: number, changes: readonly Change[]): () => Promise<void> {
    const bytes = changes.reduce((sum, { value }) => sum + (value?.length ?? 0), 0);
    // The serial comes first, where the inspection of the log looks for it.
    const all = [
      { key: serialKey(serial), value: EMPTY },
      { key: serialKey(serial - 1), value: undefined },
      ...changes,
      ...this.#reclaimer.endMarker(serial, bytes + KEY_BYTES * changes.length),
    ];
    // A chained batch is quicker for many records, but its native copy stays allocated until it is collected.
    if (changes.length < MANY_RECORDS || bytes > LARGE_RECORD_BYTES * changes.length) {
      const operations = all.map(({ key, value }) => ({ type: value ? "put" : "del", key, value }));
      return () => (this.#db as Db & RawBatches)._batch(operations, { sync: true });
    }
    const batch = this.#db.batch();
    for (const { key, value } of all) {
      if (value) batch.put(key, value);
      else batch.del(key);
    }
    return () => batch.write({ sync: true });
  }

  /** A table is listed only once it is complete. */
  #liveTables(): Table[] {
    const lines = this.#db.getProperty("leveldb.sstables").matchAll(/^ (\d+):(\d+)\[/gm);
    return Array.from(lines, ([, number, bytes]) => ({ number: Number(number), bytes: Number(bytes) }));
  }
}

function recordsIn(from: Buffer, to: Buffer): { gte: Buffer; lt: Buffer } {
  return { gte: from[0] ? from : FIRST_RECORD_KEY, lt: to };
}
