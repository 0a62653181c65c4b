import { bytesOf, type Key, keyOf, numberKey } from "../state/keys.js";
import type { Space } from "../state/space.js";
import { maintenanceCodecs, type Progress, type Removal, type Scope } from "./maintenance-messages.js";
import { type Keys, kvCodecs, type LeaseRecord, type Pair, type Stored } from "./messages.js";

export const REVISION = "r";
export const TRIMMED_REVISION = "t";
export const LEASE_COUNT = "n";
export const currentKey = (key: Key) => `k${key}`;
export const historyKey = (lastRevision: number) => `e${numberKey(lastRevision)}`;
export const leaseKey = (id: number) => `l${numberKey(id)}`;
export const attachedKey = (lease: number, key: Key) => `a${numberKey(lease)}${key}`;

// These records need version 2 of the rules.
export const COMPACTED_REVISION = "c";
export const COMPACTION_PROGRESS = "f";
export const QUOTA_BYTES = "q";
export const USED_BYTES = "s";
export const USAGE_PROGRESS = "u";
export const PENDING_REMOVALS = "x";
/** Some changes of a revision that has many. `end` counts them, and all before them. */
export const spilledKey = (revision: number, end: number) => `d${numberKey(revision)}${numberKey(end)}`;

/** Zero bytes are escaped and the key is closed, so that past versions sort by key and then by revision. */
export const pastPrefix = (key: Key) => `h${key.replaceAll("\0", "\0\x01")}\0\0`;
export const pastKey = (key: Key, modRevision: number) => pastPrefix(key) + numberKey(modRevision);
export const keyOfPast = (past: Key) => past.slice(1, -9).replaceAll("\0\x01", "\0");

/** The keys [from, to). Without `to` there is no bound. */
export function boundsOf({ key, end, ranged }: Keys): { from: Key; to: Key | undefined } {
  const from = keyOf(key);
  return { from, to: ranged ? keyOf(end) || undefined : `${from}\0` };
}

export function keysBetween({ from, to }: Scope): Keys {
  return { key: bytesOf(from), end: bytesOf(to), ranged: true };
}

/** The records of a lease's keys in [from, to). An empty `to` is no bound. */
export function attachedBounds(lease: number, from: Key, to: Key): [from: Key, to: Key] {
  return [attachedKey(lease, from), attachedKey(to === "" ? lease + 1 : lease, to)];
}

/** The last version that was put, unless it has been moved to the past. A pending removal may have deleted it. */
export function recordOf(space: Space, key: Key): Stored | undefined {
  const body = space.get(currentKey(key));
  return body && kvCodecs.stored.decode(body);
}

export function currentOf(space: Space, key: Key): Stored | undefined {
  const stored = recordOf(space, key);
  return stored && !removedAt(pendingRemovals(space), key, stored) ? stored : undefined;
}

export function compactionProgress(space: Space): Progress {
  return space.memoized(COMPACTION_PROGRESS, maintenanceCodecs.progress);
}

/** Oldest first. */
export function pendingRemovals(space: Space): readonly Removal[] {
  return space.memoized(PENDING_REMOVALS, maintenanceCodecs.removals).removals;
}

/** The revision of the pending removal that deleted a record, or 0. */
export function removedAt(removals: readonly Removal[], key: Key, { modRevision, lease }: Stored): number {
  for (const removal of removals) {
    if (modRevision < removal.revision && (removal.lease ? removal.lease === lease : covers(removal, key)))
      return removal.revision;
  }
  return 0;
}

export function covers({ from, to, lease }: Scope, key: Key): boolean {
  return !lease && from <= key && (to === "" || key < to);
}

export function leaseOf(space: Space, id: number): LeaseRecord | undefined {
  const body = space.get(leaseKey(id));
  return body && kvCodecs.lease.decode(body);
}

export function pairOf(key: Uint8Array, { value, createRevision, modRevision, version, lease }: Stored): Pair {
  return { key, value, createRevision, modRevision, version, lease };
}
