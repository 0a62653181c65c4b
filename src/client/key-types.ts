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

export interface PutFields {
  /** Deletes the key when this lease ends. */
  readonly lease?: number | undefined;
  /** Also returns the key as it was before. */
  readonly previous?: boolean | undefined;
  /** Keeps the key's value, so give none. Rejected with `KEY_NOT_FOUND` if the key does not exist. */
  readonly keepValue?: boolean | undefined;
  /** Keeps the key's lease, so give none. Rejected with `KEY_NOT_FOUND` if the key does not exist. */
  readonly keepLease?: boolean | undefined;
}

export interface PutOptions extends CallOptions, PutFields {}

export interface PutResult extends Written {
  /** With the option `previous`: what the put replaced, if the key existed. */
  readonly previous?: KeyValue | undefined;
}

export interface DeleteOptions extends CallOptions {
  /** Also returns the keys that were deleted. */
  readonly previous?: boolean | undefined;
}

export interface DeleteResult extends Written {
  readonly deleted: number;
  /** With the option `previous`: the keys that were deleted, in key order. */
  readonly previous?: readonly KeyValue[];
}

export interface GetOptions extends ReadOptions {
  /** Reads the store as it was at this revision. Throws `TrimmedError` if that is older than the retention. */
  readonly revision?: number | undefined;
}

/** Each bound is inclusive. */
export interface RevisionFilters {
  /** Leaves out the keys that were created before this revision. */
  readonly minCreateRevision?: number | undefined;
  /** Leaves out the keys that were created after this revision. */
  readonly maxCreateRevision?: number | undefined;
  /** Leaves out the keys that were last changed before this revision. */
  readonly minModRevision?: number | undefined;
  /** Leaves out the keys that were last changed after this revision. */
  readonly maxModRevision?: number | undefined;
}

/** What to return of a range of keys. */
export interface Selector extends RevisionFilters {
  /** Reads the store as it was at this revision. A transaction that has it may not write. */
  readonly revision?: number | undefined;
  /** The most keys to return, after filtering and sorting. A page also ends after 10,000 keys or about 1 MiB. */
  readonly limit?: number | undefined;
  /** Also returns `count`: how many keys the range has, whatever the limit and the filters. */
  readonly count?: boolean | undefined;
  /** Returns `count` and no items. */
  readonly countOnly?: boolean | undefined;
  /** Returns each item with an empty value. */
  readonly keysOnly?: boolean | undefined;
  /** Default: `"key"`. Ties are in key order. In any order but ascending keys, the result is whole and not a page. */
  readonly sortBy?: "key" | "value" | "version" | "createRevision" | "modRevision" | undefined;
  /** Default: `"ascending"`. */
  readonly order?: "ascending" | "descending" | undefined;
}

export interface RangeOptions extends ReadOptions, Selector {}

export interface ScanOptions extends GetOptions, RevisionFilters, Pick<Selector, "keysOnly"> {
  /** The most keys in each page that is fetched. */
  readonly limit?: number | undefined;
}

export interface RangePage {
  readonly items: readonly KeyValue[];
  /** If there are more keys, the `start` of the next page. Read it at this page's `revision`. */
  readonly next: Uint8Array | undefined;
  readonly revision: number;
  /** How far the node had applied the stream. */
  readonly index: number;
  /** With the option `count` or `countOnly`. */
  readonly count?: number;
  /** With the option `sortBy` or `order`: whether keys were left out. Only ascending keys have a `next` page. */
  readonly more?: boolean;
}

/** Holds if each field given stands in relation `op` to the key's. A missing key has 0 for each number. */
export interface Comparison {
  /** Of a range, every key must hold. An empty range acts as a missing key. */
  readonly key: Bytes | KeyRange;
  /** Default: `"="`. The key's field is on the left. */
  readonly op?: "=" | "!=" | "<" | ">" | undefined;
  readonly value?: Bytes | undefined;
  readonly version?: number | undefined;
  readonly createRevision?: number | undefined;
  readonly modRevision?: number | undefined;
  readonly lease?: number | undefined;
}

export type TxnOperation =
  | ({ readonly put: Bytes; readonly value: Bytes } & PutFields)
  | ({ readonly put: Bytes; readonly value?: undefined; readonly keepValue: true } & PutFields)
  | ({ readonly delete: Bytes | KeyRange } & Pick<DeleteOptions, "previous">)
  | ({
      readonly get: Bytes | KeyRange;
      /** Returns all the keys up to `limit`, and not only a page. */
      readonly whole?: boolean | undefined;
    } & Selector)
  | {
      /** Its comparisons see the store as it was before the outermost transaction. */
      readonly txn: Transaction;
    };

export interface Transaction {
  readonly compare?: readonly Comparison[] | undefined;
  /** Runs if every comparison holds. */
  readonly success?: readonly TxnOperation[] | undefined;
  /** Runs otherwise. */
  readonly failure?: readonly TxnOperation[] | undefined;
}

export interface TxnOptions extends CallOptions {
  /** Serves a transaction without puts and deletes as a read at this level, which adds no entry to the stream. */
  readonly consistency?: ReadOptions["consistency"];
}

export interface OperationResult {
  /** What a get found, or what a put or delete with `previous` replaced. */
  readonly items: readonly KeyValue[];
  readonly more: boolean;
  readonly deleted: number;
  /** Of a get with `count` or `countOnly`. */
  readonly count?: number;
  /** Of a nested transaction. */
  readonly succeeded?: boolean;
  /** Of a nested transaction: one for each of its operations that ran. */
  readonly results?: readonly OperationResult[];
}

export interface TxnResult extends Written {
  readonly succeeded: boolean;
  /** One for each operation that ran. */
  readonly results: readonly OperationResult[];
}

/** The calls that read and write keys. */
export interface KvKeys {
  put(key: Bytes, value: undefined, options: PutOptions & { readonly keepValue: true }): Promise<PutResult>;
  put(key: Bytes, value: Bytes, options?: PutOptions): Promise<PutResult>;
  get(key: Bytes, options?: GetOptions): Promise<KeyValue | undefined>;
  /** One page of keys in byte order, or the keys in another order. */
  range(keys: KeyRange, options?: RangeOptions): Promise<RangePage>;
  /** All pages, at one revision. */
  scan(keys: KeyRange, options?: ScanOptions): AsyncGenerator<KeyValue, void, undefined>;
  /** How many keys there are, at one revision. */
  count(keys: Bytes | KeyRange, options?: GetOptions): Promise<number>;
  delete(keys: Bytes | KeyRange, options?: DeleteOptions): Promise<DeleteResult>;
  txn(transaction: Transaction, options?: TxnOptions): Promise<TxnResult>;
}
