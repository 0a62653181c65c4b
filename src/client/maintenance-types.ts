import type { CallOptions } from "./types.js";

/** The size of the store, and how far its history is compacted. */
export interface StoreUsage {
  /** Of the current keys and their values. Past versions do not count. */
  readonly bytes: number;
  /** 0 if there is no quota. */
  readonly quotaBytes: number;
  /** The revision of the latest `compact`, or 0. */
  readonly compactedRevision: number;
  /** The store's current revision. */
  readonly revision: number;
}

/** The upkeep of the store as a whole. Each call fails with `UPGRADE_NEEDED` under version 1 of the rules. */
export interface KvMaintenance {
  /**
   * Discards the history before `revision` on every node: reads and watches of earlier revisions then fail with
   * `TrimmedError`. It is rejected with `ALREADY_COMPACTED` unless `revision` is later than that of the last call,
   * and with `INVALID_ARGUMENT` if it is in the future. Resolves with the store's current revision.
   */
  compact(revision: number, options?: CallOptions): Promise<{ revision: number; index: number }>;
  /**
   * Limits the bytes of the current keys and values; 0 lifts the limit. A write that would grow the store beyond it
   * is rejected with `QUOTA_EXCEEDED`. Reads, deletes and writes that do not grow it go on.
   */
  setQuota(bytes: number, options?: CallOptions): Promise<StoreUsage>;
  /** A linearizable read. The first call on a store from before version 2 of the rules counts it, with commands. */
  usage(options?: CallOptions): Promise<StoreUsage>;
}
