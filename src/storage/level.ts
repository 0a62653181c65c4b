import { KiB } from "../common/units.js";
import type { Disk, DiskView, ViewOptions } from "./disk.js";
import type { Change, KeyRange } from "./layout.js";
import { type DbRecord, keyAfter } from "./leveldb/cursors.js";
import { LogEntrySync } from "./leveldb/log-entry.js";
import { type Db, openChecked } from "./leveldb/open.js";
import { Reclaimer } from "./leveldb/reclaim.js";
import { scrub } from "./leveldb/scrub.js";
import { serialKey } from "./leveldb/serial.js";
import { firstRecordFrom } from "./leveldb/snapshot.js";
import { Snapshots } from "./leveldb/snapshots.js";
import type { Table } from "./leveldb/table.js";
import { Witness } from "./leveldb/witness.js";

const LARGE_RECORD_BYTES = 1 * KiB;
/** About what a record takes besides its value. */
const KEY_BYTES = 32;
const MANY_RECORDS = 64;
const DELETES_PER_WRITE = 2048;
const REWRITES_PER_WRITE = 16;
const EMPTY = Buffer.alloc(0);

/**
 * What `batch` calls once it has copied and encoded each operation, which costs more than this call itself.
 * The method is private, so package.json pins classic-level to one version.
 */
interface RawBatches {
  _batch(operations: readonly (Change & { type: string })[], options: { sync: boolean }): Promise<void>;
}

/** The same for a chained batch. */
interface RawChainedBatch {
  _put(key: Buffer, value: Buffer): void;
  _del(key: Buffer): void;
  _write(options: { sync: boolean }): Promise<void>;
  close(): Promise<void>;
}

/**
 * LevelDB, with every write synced. An unsynced write can be lost behind a later synced one when the log rolls.
 * Writes are numbered, so that a lost one is noticed. Keys that start with a zero byte are reserved for that.
 */
export class LevelDisk implements Disk {
  readonly #db: Db;
  readonly #snapshots: Snapshots;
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

  /** Throws `MalformedError` if the database is damaged. */
  static async open(path: string, createIfMissing: boolean): Promise<LevelDisk> {
    const { db, serial, splitKeys } = await openChecked(path, createIfMissing);
    let witness: Witness | undefined;
    try {
      witness = new Witness(path);
      witness.note(serial);
      const disk = new LevelDisk(db, witness, serial);
      await disk.#rewrite(splitKeys);
      return disk;
    } catch (error) {
      witness?.close();
      await db.close();
      throw error;
    }
  }

  private constructor(db: Db, witness: Witness, serial: number) {
    this.#db = db;
    this.#snapshots = new Snapshots(db);
    this.#witness = witness;
    this.#logEntry = new LogEntrySync(db.location);
    this.#reclaimer = new Reclaimer(db, {
      firstKey: (from) => this.#snapshots.read((snapshot) => snapshot.firstKey(from)),
      viewsClosed: () => Promise.all(this.#views),
      asWrite: (work) => this.#enqueue([], work),
      closing: this.#closing.signal,
    });
    this.#serial = serial;
  }

  async get(key: Buffer): Promise<Buffer | undefined> {
    return this.#snapshots.read((snapshot) => snapshot.get(key));
  }

  getSync(key: Buffer): Buffer | undefined {
    return this.#db.getSync(key);
  }

  scan(from: Buffer, to: Buffer): AsyncIterable<DbRecord> {
    return this.#snapshots.read((snapshot) => snapshot.scan(from, to));
  }

  batches(from: Buffer, to: Buffer, keysOnly = false): AsyncIterable<DbRecord[]> {
    return this.#snapshots.read((snapshot) => snapshot.batches(from, to, keysOnly));
  }

  async last(from: Buffer, to: Buffer): Promise<DbRecord | undefined> {
    return this.#snapshots.read((snapshot) => snapshot.last(from, to));
  }

  async write(changes: readonly Change[]): Promise<void> {
    if (changes.length === 0) return;
    const serial = this.#serial + 1;
    const commit = this.#prepare(serial, changes);
    this.#serial = serial;
    await this.#enqueue(changes, async () => {
      await commit();
      await this.#logEntry.afterWrite();
      this.#witness.note(serial);
    });
    const deletes = changes.filter(({ value }) => !value);
    const sample = deletes[Math.floor(Math.random() * deletes.length)];
    if (sample) this.#reclaimer.deletedAt(sample.key);
  }

  /** LevelDB's own `clear` would hold a snapshot throughout, and write out of turn. */
  async clear({ from, to }: KeyRange): Promise<void> {
    try {
      const keys: Buffer[] = [];
      for await (const batch of this.batches(from, to, true)) {
        for (const [key] of batch) keys.push(key);
        if (keys.length >= DELETES_PER_WRITE) await this.#deleteUnsynced(keys.splice(0));
      }
      if (keys.length > 0) await this.#deleteUnsynced(keys);
      this.#reclaimer.deletedAt(firstRecordFrom(from));
    } catch (error) {
      if (!this.#closing.signal.aborted) throw error;
    }
  }

  view({ isLong = false }: ViewOptions = {}): DiskView {
    const snapshot = this.#snapshots.hold(!isLong);
    let onClosed = () => {};
    const closed = new Promise<void>((resolve) => {
      onClosed = resolve;
    });
    this.#views.add(closed);
    return {
      get: (key) => snapshot.get(key),
      getSync: (key) => snapshot.getSync(key),
      scan: (from, to) => snapshot.scan(from, to),
      batches: (from, to, keysOnly) => snapshot.batches(from, to, keysOnly),
      last: (from, to) => snapshot.last(from, to),
      close: async () => {
        if (this.#views.delete(closed)) await snapshot.release(!isLong).finally(onClosed);
      },
    };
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

  #enqueue(changes: readonly Change[], commit: () => Promise<void>): Promise<void> {
    const write = () => this.#snapshots.write(changes, commit);
    this.#lastWrite = this.#lastWrite.then(() =>
      this.#reclaimer.isBehind ? this.#reclaimer.pace().then(write) : write(),
    );
    return this.#lastWrite;
  }

  #deleteUnsynced(keys: readonly Buffer[]): Promise<void> {
    const operations = keys.map((key) => ({ type: "del", key, value: undefined }));
    return this.#enqueue(operations, async () => {
      await (this.#db as Db & RawBatches)._batch(operations, { sync: false });
      await this.#logEntry.afterWrite();
    });
  }

  /**
   * Makes keys safe whose versions an earlier release let LevelDB split over two tables. An iterator finds the newest
   * version wherever it lies, and a new one on top has to pass through both tables on its way down.
   */
  async #rewrite(keys: readonly Buffer[]): Promise<void> {
    const newest = async (key: Buffer) => ({ key, value: (await this.last(key, keyAfter(key)))?.[1] });
    for (let at = 0; at < keys.length; at += REWRITES_PER_WRITE) {
      await this.write(await Promise.all(keys.slice(at, at + REWRITES_PER_WRITE).map(newest)));
    }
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
    const batch = this.#db.batch() as unknown as RawChainedBatch;
    for (const { key, value } of all) {
      if (value) batch._put(key, value);
      else batch._del(key);
    }
    return () => batch._write({ sync: true }).finally(() => batch.close());
  }

  /** A table is listed only once it is complete. */
  #liveTables(): Table[] {
    const lines = this.#db.getProperty("leveldb.sstables").matchAll(/^ (\d+):(\d+)\[/gm);
    return Array.from(lines, ([, number, bytes]) => ({ number: Number(number), bytes: Number(bytes) }));
  }
}
