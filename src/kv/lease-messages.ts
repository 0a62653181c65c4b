import { mencius as schema } from "#schema";
import { clientCodec, codec } from "../transport/codec.js";
import type { Pair } from "./messages.js";

/** How many leases one command renews, or one query names or lists. */
export const MAX_LEASES_PER_CALL = 1000;
/** How many leases of a report count under version 2 of the rules. */
export const MAX_REPORTED_LEASES = 256;
const ALIAS_BYTES = 8;
/** Far from the small numbers that people choose. */
const DEFAULT_ALIAS_BASE = 0x4d00_0000_0000_0000n;

export interface Enqueue {
  readonly name: Uint8Array;
  readonly lease: number;
  readonly value: Uint8Array;
}

export interface LeaseCommand {
  readonly grant?: { readonly ttlMs: number; readonly alias: Uint8Array };
  readonly renew?: readonly number[];
  readonly enqueue?: Enqueue;
}

export interface TimeToLiveQuery {
  readonly id?: number;
  readonly alias?: Uint8Array;
  readonly keys: boolean;
  readonly from: Uint8Array;
}

export interface ListQuery {
  readonly from: number;
  readonly limit: number;
}

export interface LeaseQuery {
  readonly timeToLive?: TimeToLiveQuery;
  readonly list?: ListQuery;
  readonly aliasesOf?: readonly number[];
  readonly queue?: { readonly name: Uint8Array; readonly key: Uint8Array };
}

export interface WireStatus {
  readonly id: number;
  readonly alias: Uint8Array;
  readonly ttlMs: number;
  readonly remainingMs: number;
  readonly keyCount: number;
}

export interface LeaseAnswer {
  readonly revision: number;
  readonly missing?: readonly number[];
  readonly leases?: readonly WireStatus[];
  readonly keys?: readonly Uint8Array[];
  readonly more?: boolean;
  readonly aliases?: readonly Uint8Array[];
  readonly contender?: Pair | undefined;
  readonly ahead?: Pair | undefined;
}

export const leaseCodecs = {
  command: clientCodec<LeaseCommand>(schema.leases.Command),
  query: clientCodec<LeaseQuery>(schema.leases.Query),
  answer: codec<LeaseAnswer>(schema.leases.Answer),
};

export function defaultAlias(id: number): bigint {
  return DEFAULT_ALIAS_BASE + BigInt(id);
}

export function encodeAlias(alias: bigint): Buffer {
  const bytes = Buffer.alloc(ALIAS_BYTES);
  bytes.writeBigInt64BE(alias);
  return bytes;
}

/** Gives 0, which no lease has, for bytes that are no alias. */
export function decodeAlias(bytes: Uint8Array): bigint {
  return bytes.length === ALIAS_BYTES ? Buffer.from(bytes).readBigInt64BE() : 0n;
}
