import type { Change, KeyRange } from "./layout.js";

export type DiskRecord = readonly [key: Uint8Array, value: Uint8Array];

export interface DiskReader {
  get(key: Buffer): Promise<Uint8Array | undefined>;
  getSync(key: Buffer): Uint8Array | undefined;
  /** The records in [from, to), in order. */
  scan(from: Buffer, to: Buffer): AsyncIterable<DiskRecord>;
  /** Like `scan`, with one promise for many records. Batches start small and grow. `keysOnly` may leave out the values. */
  batches(from: Buffer, to: Buffer, keysOnly?: boolean): AsyncIterable<readonly DiskRecord[]>;
  /** The last record in [from, to). */
  last(from: Buffer, to: Buffer): Promise<DiskRecord | undefined>;
}

/** The records as they were at one moment. */
export interface DiskView extends DiskReader {
  close(): Promise<void>;
}

export interface ViewOptions {
  /**
   * A long view costs the writes nothing, but serves `getSync` only until its caller first awaits something.
   * Writes wait for any other view once much has changed under it, so its holder must never wait for a write.
   */
  readonly isLong?: boolean;
}

/** An ordered key-value store: LevelDB, or the simulator's disk. */
export interface Disk extends DiskReader {
  /** Atomic, and durable once it resolves. */
  write(changes: readonly Change[]): Promise<void>;
  /** Neither atomic nor durable, so only for records that nothing refers to any more. */
  clear(range: KeyRange): Promise<void>;
  view(options?: ViewOptions): DiskView;
}
