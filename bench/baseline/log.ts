import { ClassicLevel } from "classic-level";

/** A node's copy of its site's batches. */
export class Log {
  readonly #db: ClassicLevel<Buffer, Buffer>;

  static async open(folder: string): Promise<Log> {
    const options = { keyEncoding: "buffer", valueEncoding: "buffer", compression: false };
    const db = new ClassicLevel<Buffer, Buffer>(folder, options);
    await db.open();
    return new Log(db);
  }

  private constructor(db: ClassicLevel<Buffer, Buffer>) {
    this.#db = db;
  }

  /** Resolves once the batch is synced. */
  append(sequence: number, batch: Buffer): Promise<void> {
    const key = Buffer.allocUnsafe(4);
    key.writeUInt32BE(sequence);
    return this.#db.put(key, batch, { sync: true });
  }
}
