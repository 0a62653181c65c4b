import type { Change, KeyRange } from "./layout.js";

export interface DiskReader {
  get(key: Buffer): Promise<Uint8Array | undefined>;
  getSync(key: Buffer): Uint8Array | undefined;
  /** The records in [from, to), in order. */
  scan(from: Buffer, to: Buffer): AsyncIterable<readonly [key: Uint8Array, value: Uint8Array]>;
}

/** The records as they were at one moment. */
export interface DiskView extends DiskReader {
  close(): Promise<void>;
}

/** An ordered key-value store: LevelDB, or the simulator's disk. */
export interface Disk extends DiskReader {
  /** Atomic, and durable once it resolves. */
  write(changes: readonly Change[]): Promise<void>;
  /** Neither atomic nor durable, so only for records that nothing refers to any more. */
  clear(range: KeyRange): Promise<void>;
  view(): DiskView;
}
