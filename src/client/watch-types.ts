import type { Bytes, KeyRange, KeyValue } from "./key-types.js";

export interface WatchOptions {
  /** The first revision to report. Without it, the watch covers every write that is made after the call. */
  readonly from?: number | undefined;
  /** Gives each event the key as it was before, in `previous`. */
  readonly previous?: boolean | undefined;
  /** Reports only puts, or only deletes. */
  readonly only?: "put" | "delete" | undefined;
  /** Ends the loop, without an error. */
  readonly signal?: AbortSignal | undefined;
}

/** For a delete, the value is empty and `modRevision` is the revision of the delete. */
export interface WatchEvent extends KeyValue {
  readonly type: "put" | "delete";
  /** With the option `previous`: the key before this change, if it existed. */
  readonly previous?: KeyValue;
}

export interface KvWatches {
  /**
   * Every change to these keys, in order. The loop throws `TrimmedError` if the next revision is no longer kept, and
   * at its start `OverloadedError` if the node is at `limits.watches`. Watches share an event's bytes: do not modify them.
   */
  watch(keys: Bytes | KeyRange, options?: WatchOptions): AsyncGenerator<WatchEvent, void, undefined>;
}
