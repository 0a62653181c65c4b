import { MiB } from "../common/units.js";
import type { Rules } from "../membership/rules.js";
import type { Tally } from "./tally.js";

/** These decide the outcome of commands, so they are part of the rules and not settings. */
export interface Limits {
  readonly leaseKeys: number;
  /** Of keys and values. */
  readonly leaseBytes: number;
  /** For one range under version 1, and for the whole command since. */
  readonly removedKeys: number;
}

/** What a command reads or replaces, all of which is in memory at once. Under version 1, what it deletes counts too. */
export const MAX_TXN_BYTES = 32 * MiB;
/** A delete reads its keys and values to count them. */
export const MAX_REMOVED_BYTES = 128 * MiB;
/** The keys of a revision go to disk in one write, and to a watch of the first release in one frame. */
export const MAX_REMOVED_KEY_BYTES = 32 * MiB;
/** A delete rewrites the record of each lease that loses a key. */
export const MAX_REMOVED_LEASES = 10_000;
/** Each range that has keys may become a pending removal. */
export const MAX_REMOVED_RANGES = 128;

export const FIRST_LIMITS: Limits = { leaseKeys: 1000, leaseBytes: 4 * MiB, removedKeys: 10_000 };
const EXTENDED_LIMITS: Limits = { leaseKeys: 100_000, leaseBytes: MAX_REMOVED_BYTES, removedKeys: 100_000 };

export function limitsOf({ extendsStore }: Rules): Limits {
  return extendsStore ? EXTENDED_LIMITS : FIRST_LIMITS;
}

/** Under version 2 of the rules. */
export function exceedsDeleteLimits({ keyCount, keyBytes, bytes }: Tally): boolean {
  return keyCount > EXTENDED_LIMITS.removedKeys || keyBytes > MAX_REMOVED_KEY_BYTES || bytes > MAX_REMOVED_BYTES;
}

/** How a node divides its work. No result depends on these. */
export interface Pacing {
  /** A command moves this many deleted keys to the past itself, and leaves the others to the backlog. */
  readonly keysAtOnce: number;
  /** A delete of more keys than this should be prepared. */
  readonly keysUnprepared: number;
  /** How many records one step of the backlog takes. */
  readonly keysPerStep: number;
  /** Compacted history stays this long, since watches run a little behind the writes. */
  readonly compactionDelayMs: number;
}

export const PACING: Pacing = { keysAtOnce: 256, keysUnprepared: 2048, keysPerStep: 512, compactionDelayMs: 3000 };
export const STEP_BYTES = 1 * MiB;
