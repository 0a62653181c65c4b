import type { CallOptions, ReadOptions } from "./types.js";

/** Keys and values are bytes. A string stands for its UTF-8. */
export type Bytes = string | Uint8Array;

/** The keys that start with `prefix`, or those from `start` up to but not including `end`. */
export interface KeyRange {
  readonly prefix?: Bytes | undefined;
  /** With `prefix`, where to go on within it. */
  readonly start?: Bytes | undefined;
  readonly end?: Bytes | undefined;
}

export interface KeyValue {
  readonly key: Uint8Array;
  readonly value: Uint8Array;
  /** How often the key was put since it was created, from 1. */
  readonly version: number;
  readonly createRevision: number;
  readonly modRevision: number;
  /** The lease that the key ends with, or 0. */
  readonly lease: number;
}

export interface Written {
  /** The store's revision after the write. Each transaction that changes something adds one. */
  readonly revision: number;
  /** The write's place in the stream, for `consistency: { atLeast }`. */
  readonly index: number;
}

export interface PutOptions extends CallOptions {
  /** Deletes the key when this lease ends. */
  readonly lease?: number | undefined;
}

export interface GetOptions extends ReadOptions {
  /** Reads the store as it was at this revision. Throws `TrimmedError` if that is older than the retention. */
  readonly revision?: number | undefined;
}

export interface RangeOptions extends GetOptions {
  /** The most keys in the page. A page also ends after 10,000 keys or about 1 MiB. */
  readonly limit?: number | undefined;
}

export interface RangePage {
  readonly items: readonly KeyValue[];
  /** If there are more keys, the `start` of the next page. Read it at this page's `revision`. */
  readonly next: Uint8Array | undefined;
  readonly revision: number;
  /** How far the node had applied the stream. */
  readonly index: number;
}

/** Holds if each field given stands in relation `op` to the key's. A missing key has 0 for each number. */
export interface Comparison {
  readonly key: Bytes;
  /** Default: `"="`. The key's field is on the left. */
  readonly op?: "=" | "!=" | "<" | ">" | undefined;
  readonly value?: Bytes | undefined;
  readonly version?: number | undefined;
  readonly createRevision?: number | undefined;
  readonly modRevision?: number | undefined;
  readonly lease?: number | undefined;
}

export type TxnOperation =
  | { readonly put: Bytes; readonly value: Bytes; readonly lease?: number | undefined }
  | { readonly delete: Bytes | KeyRange }
  | { readonly get: Bytes | KeyRange; readonly limit?: number | undefined };

export interface Transaction {
  readonly compare?: readonly Comparison[] | undefined;
  /** Runs if every comparison holds. */
  readonly success?: readonly TxnOperation[] | undefined;
  /** Runs otherwise. */
  readonly failure?: readonly TxnOperation[] | undefined;
}

export interface TxnResult extends Written {
  readonly succeeded: boolean;
  /** One for each operation that ran. */
  readonly results: readonly {
    readonly items: readonly KeyValue[];
    readonly more: boolean;
    readonly deleted: number;
  }[];
}

/** The calls that read and write keys. */
export interface KvKeys {
  put(key: Bytes, value: Bytes, options?: PutOptions): Promise<Written>;
  get(key: Bytes, options?: GetOptions): Promise<KeyValue | undefined>;
  /** One page of keys, in byte order. */
  range(keys: KeyRange, options?: RangeOptions): Promise<RangePage>;
  /** All pages, at one revision. */
  scan(keys: KeyRange, options?: RangeOptions): AsyncGenerator<KeyValue, void, undefined>;
  delete(keys: Bytes | KeyRange, options?: CallOptions): Promise<Written & { readonly deleted: number }>;
  txn(transaction: Transaction, options?: CallOptions): Promise<TxnResult>;
}
