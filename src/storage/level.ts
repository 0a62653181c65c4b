import { ClassicLevel } from "classic-level";
import { KiB, MiB } from "../common/units.js";
import type { Change } from "./layout.js";
import type { Disk } from "./store.js";

/** LevelDB, with every write synced. An unsynced write can be lost behind a later synced one when the log rolls. */
export class LevelDisk implements Disk {
  readonly #db: ClassicLevel<Buffer, Buffer>;

  static async open(path: string, createIfMissing: boolean): Promise<LevelDisk> {
    const encodings = { keyEncoding: "buffer", valueEncoding: "buffer" };
    const db = new ClassicLevel<Buffer, Buffer>(path, { ...encodings, createIfMissing, writeBufferSize: 16 * MiB });
    await db.open();
    return new LevelDisk(db);
  }

  private constructor(db: ClassicLevel<Buffer, Buffer>) {
    this.#db = db;
  }

  async write(changes: readonly Change[]): Promise<void> {
    const batch = this.#db.batch();
    for (const { key, value } of changes) {
      if (value) batch.put(key, value);
      else batch.del(key);
    }
    await batch.write({ sync: true });
  }

  get(key: Buffer): Promise<Buffer | undefined> {
    return this.#db.get(key);
  }

  scan(from: Buffer, to: Buffer): AsyncIterable<[Buffer, Buffer]> {
    return this.#db.iterator({ gte: from, lt: to, highWaterMarkBytes: 256 * KiB });
  }

  close(): Promise<void> {
    return this.#db.close();
  }
}
