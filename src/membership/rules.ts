import { at } from "../common/assert.js";
import type { Membership } from "./roster.js";

/**
 * How a site log becomes the stream. Every node must read a log alike, so the version in force is part of the decided
 * membership, and a log replays under the rules of its time. The fields are all the ways in which versions differ.
 */
export interface Rules {
  readonly version: number;
  /** See `Epoch.fencesLapse`. */
  readonly fencesLapse: boolean;
  /** A refusal of a request with an idempotency key also shuts out the copies of it that are still on their way. */
  readonly remembersKeyedRefusals: boolean;
  /** A client is not forgotten while it has a request that is logged and not yet in the stream. */
  readonly keepsPendingSessions: boolean;
  /** A site ignores a change of its nodes that would add a name which it knows from another site. */
  readonly refusesTakenNames: boolean;
  /** See `Membership.fingerprint`. */
  readonly hasFingerprint: boolean;
  /** Batches without entries, which reads leave behind, do not count against the retention of entries. */
  readonly trimsEmptyBatches: boolean;
  /** The key-value store has its higher limits, and the commands and records that `kv.proto` marks as version 2. */
  readonly extendsStore: boolean;
  /** Batches of the site log may hold the terms of a `SkipLease`, and the tickets of forwarded requests. */
  readonly leasesSkips: boolean;
}

const VERSIONS: readonly Rules[] = [
  {
    version: 1,
    fencesLapse: false,
    remembersKeyedRefusals: false,
    keepsPendingSessions: false,
    refusesTakenNames: false,
    hasFingerprint: false,
    trimsEmptyBatches: false,
    extendsStore: false,
    leasesSkips: false,
  },
  {
    version: 2,
    fencesLapse: true,
    remembersKeyedRefusals: true,
    keepsPendingSessions: true,
    refusesTakenNames: true,
    hasFingerprint: true,
    trimsEmptyBatches: true,
    extendsStore: true,
    leasesSkips: true,
  },
];

export const FIRST_VERSION = 1;
export const NEWEST_VERSION = VERSIONS.length;

export function versionOf({ upgrades }: Pick<Membership, "upgrades">): number {
  return FIRST_VERSION + upgrades.length;
}

export function rulesOf(membership: Pick<Membership, "upgrades">): Rules {
  return at(VERSIONS, versionOf(membership) - FIRST_VERSION);
}

/** The rules under which the entry at `index` was ordered. */
export function rulesAt({ upgrades }: Pick<Membership, "upgrades">, index: number): Rules {
  return rulesOf({ upgrades: upgrades.filter((lastIndex) => lastIndex < index) });
}

/** The upgrades of a cluster that moves to `version` after the entry at `lastIndex`. */
export function upgradedTo(version: number, upgrades: readonly number[], lastIndex: number): number[] {
  return VERSIONS.slice(FIRST_VERSION, version).map((_, step) => upgrades[step] ?? lastIndex);
}
