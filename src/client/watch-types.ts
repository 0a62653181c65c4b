import type { Bytes, KeyRange, KeyValue } from "./key-types.js";

export interface WatchOptions {
  /** The first revision to report. Without it, the watch covers every write that is made after the call. */
  readonly from?: number | undefined;
  /** Ends the loop, without an error. */
  readonly signal?: AbortSignal | undefined;
}

/** For a delete, the value is empty and `modRevision` is the revision of the delete. */
export interface WatchEvent extends KeyValue {
  readonly type: "put" | "delete";
}

export interface KvWatches {
  /** Every change to these keys, in order. Throws `TrimmedError` if the next revision is older than the retention. */
  watch(keys: Bytes | KeyRange, options?: WatchOptions): AsyncGenerator<WatchEvent, void, undefined>;
}
