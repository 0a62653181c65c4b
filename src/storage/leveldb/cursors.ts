import type { Iterator } from "classic-level";
import pLimit from "p-limit";
import type { Db } from "./open.js";

export type DbRecord = [key: Buffer, value: Buffer];
export type DbIterator = Iterator<Db, Buffer, Buffer>;

const ZERO = Buffer.alloc(1);

/** The first key that sorts after this one. */
export function keyAfter(key: Buffer): Buffer {
  return Buffer.concat([key, ZERO]);
}

/** How many records a scan reads next. A caller may stop at any record, so the reading stays only a little ahead. */
export function batchSize(readSoFar: number): number {
  return Math.max(Math.min(readSoFar + 16, 128), Math.min(readSoFar >> 3, 1024));
}

/** Serves any number of reads from two iterators, which keep the files of the moment at which they were made. */
export class Cursors {
  readonly #forward: DbIterator;
  readonly #backward: DbIterator;
  readonly #inTurn = pLimit(1);
  /** Where the forward iterator would go on. A seek blocks the event loop, so a scan that is alone does without. */
  #position: Buffer | undefined;

  constructor(forward: DbIterator, backward: DbIterator) {
    this.#forward = forward;
    this.#backward = backward;
  }

  async get(key: Buffer): Promise<Buffer | undefined> {
    const [found] = await this.#read(key, 1);
    return found?.[0].equals(key) ? found[1] : undefined;
  }

  async *batches(from: Buffer, to: Buffer): AsyncGenerator<DbRecord[]> {
    for (let next = from, count = 0; next.compare(to) < 0; ) {
      const batch = await this.#read(next, batchSize(count));
      const last = batch.at(-1);
      if (!last) return;
      next = keyAfter(last[0]);
      count += batch.length;
      const inRange = last[0].compare(to) < 0 ? batch : batch.filter(([key]) => key.compare(to) < 0);
      if (inRange.length > 0) yield inRange;
    }
  }

  async *scan(from: Buffer, to: Buffer): AsyncGenerator<DbRecord> {
    for await (const batch of this.batches(from, to)) yield* batch;
  }

  async last(from: Buffer, to: Buffer): Promise<DbRecord | undefined> {
    if (from.compare(to) >= 0) return undefined;
    return this.#inTurn(async () => {
      this.#backward.seek(to);
      let [found] = await this.#backward.nextv(1);
      if (found?.[0].equals(to)) [found] = await this.#backward.nextv(1);
      return found && found[0].compare(from) >= 0 ? found : undefined;
    });
  }

  async close(): Promise<void> {
    await Promise.all([this.#forward.close(), this.#backward.close()]);
  }

  #read(from: Buffer, count: number): Promise<DbRecord[]> {
    return this.#inTurn(async () => {
      if (!this.#position?.equals(from)) this.#forward.seek(from);
      this.#position = undefined;
      const batch = await this.#forward.nextv(count);
      const last = batch.at(-1);
      this.#position = last && keyAfter(last[0]);
      return batch;
    });
  }
}
