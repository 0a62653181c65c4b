import { mencius as schema } from "#schema";
import { clientCodec, codec } from "../transport/codec.js";

export const MAX_KEY_BYTES = 4096;
export const MAX_OPERATIONS = 128;
export const MAX_PAGE_PAIRS = 10_000;
/** Bounds the work of one command, as each lease that it ends may hold megabytes. */
export const MAX_OVERDUE_LEASES = 8;
export const MIN_TTL_MS = 1000;

export interface Stored {
  readonly value: Uint8Array;
  readonly createRevision: number;
  readonly modRevision: number;
  readonly version: number;
  readonly lease: number;
  readonly supersededAt?: number;
}

export interface Pair extends Stored {
  readonly key: Uint8Array;
}

/** One key, or with `ranged` the keys [key, end). An empty `end` is no bound. */
export interface Keys {
  readonly key: Uint8Array;
  readonly end: Uint8Array;
  readonly ranged: boolean;
}

export interface Compare {
  readonly key: Uint8Array;
  readonly target: string;
  readonly op: string;
  readonly number: number;
  readonly value: Uint8Array;
}

export interface Range {
  readonly keys: Keys;
  readonly limit: number;
  /** 0 for the current one. */
  readonly revision: number;
}

export interface Operation {
  readonly put?: { readonly key: Uint8Array; readonly value: Uint8Array; readonly lease: number };
  readonly remove?: Keys;
  readonly range?: Range;
}

export interface Txn {
  readonly compare: readonly Compare[];
  readonly success: readonly Operation[];
  readonly failure: readonly Operation[];
}

export interface Overdue {
  /** The cluster has no other node to confirm this. */
  readonly alone?: boolean;
  readonly node: string;
  readonly leases: readonly { readonly id: number; readonly renewals: number }[];
}

export interface KvCommand {
  readonly txn?: Txn;
  readonly grantTtlMs?: number;
  readonly renew?: number;
  readonly revoke?: number;
  readonly overdue?: Overdue;
  readonly extendedTxn?: Uint8Array;
  readonly lease?: Uint8Array;
  readonly maintenance?: Uint8Array;
}

export interface Response {
  readonly pairs?: readonly Pair[];
  readonly more?: boolean;
  readonly deleted?: number;
}

export interface Event {
  readonly revision: number;
  readonly deleted: boolean;
  readonly pair: Pair;
}

export interface PastRevision {
  readonly revision: number;
  /** How long the node has had it. */
  readonly ageUs: number;
}

export interface KvAnswer {
  readonly revision: number;
  readonly succeeded?: boolean;
  readonly responses?: readonly Response[];
  readonly events?: readonly Event[];
  readonly next?: number;
  /** Oldest first, for a watch without `from`. */
  readonly timeline?: readonly PastRevision[];
}

export interface KvQuery {
  readonly range?: Range;
  readonly watch?: { readonly keys: Keys; readonly from: number };
  readonly extendedRange?: Uint8Array;
  readonly lease?: Uint8Array;
  readonly maintenance?: Uint8Array;
}

export interface KeyChange {
  readonly key: Uint8Array;
  readonly deleted: boolean;
  readonly revision: number;
  /** The mod revision of the version that it replaced, if that was at hand. */
  readonly previous?: number;
  /** A change without a key stands for a whole revision, which has this many changes in records of their own. */
  readonly spilled?: number;
}

export interface LeaseRecord {
  readonly ttlMs: number;
  readonly renewals: number;
  readonly keyCount: number;
  readonly bytes: number;
  readonly overdueFor: readonly string[];
  /** Spares the end of a lease with one key a scan. */
  readonly onlyKey?: Uint8Array | undefined;
  readonly keyBytes?: number;
}

export const kvCodecs = {
  stored: codec<Stored>(schema.kv.Pair),
  command: clientCodec<KvCommand>(schema.kv.Command),
  query: clientCodec<KvQuery>(schema.kv.Query),
  answer: codec<KvAnswer>(schema.kv.Answer),
  history: codec<{ readonly changes: readonly KeyChange[] }>(schema.kv.History),
  lease: codec<LeaseRecord>(schema.kv.Lease),
};
