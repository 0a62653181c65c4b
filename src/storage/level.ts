import { ClassicLevel, type Snapshot } from "classic-level";
import { KiB, MiB } from "../common/units.js";
import type { Disk, DiskReader, DiskView } from "./disk.js";
import type { Change, KeyRange } from "./layout.js";

const LARGE_RECORD_BYTES = 1 * KiB;

type Db = ClassicLevel<Buffer, Buffer>;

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
    return this.#db.iterator({ gte: from, lt: to, highWaterMarkBytes: 16 * KiB, ...this.#options });
  }
}

/** LevelDB, with every write synced. An unsynced write can be lost behind a later synced one when the log rolls. */
export class LevelDisk extends LevelReader implements Disk {
  readonly #db: Db;

  static async open(path: string, createIfMissing: boolean): Promise<LevelDisk> {
    const encodings = { keyEncoding: "buffer", valueEncoding: "buffer" };
    // LevelDB maps each open table into memory, so the number of open files bounds what stays resident.
    const memory = { writeBufferSize: 4 * MiB, cacheSize: 4 * MiB, maxOpenFiles: 74, maxFileSize: 1 * MiB };
    const db: Db = new ClassicLevel(path, { ...encodings, ...memory, createIfMissing });
    await db.open();
    return new LevelDisk(db);
  }

  private constructor(db: Db) {
    super(db);
    this.#db = db;
  }

  async write(changes: readonly Change[]): Promise<void> {
    // A chained batch is quicker for each record, but its native copy stays allocated until it is collected.
    if (changes.reduce((sum, { value }) => sum + (value?.length ?? 0), 0) > LARGE_RECORD_BYTES * changes.length) {
      const operations = changes.map(({ key, value }) =>
        value ? { type: "put" as const, key, value } : { type: "del" as const, key },
      );
      return this.#db.batch(operations, { sync: true });
    }
    const batch = this.#db.batch();
    for (const { key, value } of changes) {
      if (value) batch.put(key, value);
      else batch.del(key);
    }
    await batch.write({ sync: true });
  }

  clear({ from, to }: KeyRange): Promise<void> {
    return this.#db.clear({ gte: from, lt: to });
  }

  view(): DiskView {
    const snapshot = this.#db.snapshot();
    return Object.assign(new LevelReader(this.#db, snapshot), { close: () => snapshot.close() });
  }

  close(): Promise<void> {
    return this.#db.close();
  }
}
