import { type Key, keyOf, numberKey, type Space } from "../state/space.js";
import { type Keys, kvCodecs, type LeaseRecord, type Pair, type Stored } from "./messages.js";

export const REVISION = "r";
export const TRIMMED_REVISION = "t";
export const LEASE_COUNT = "n";
export const currentKey = (key: Key) => `k${key}`;
export const historyKey = (lastRevision: number) => `e${numberKey(lastRevision)}`;
export const leaseKey = (id: number) => `l${numberKey(id)}`;
export const attachedKey = (lease: number, key: Key) => `a${numberKey(lease)}${key}`;

/** Zero bytes are escaped and the key is closed, so that past versions sort by key and then by revision. */
export const pastPrefix = (key: Key) => `h${key.replaceAll("\0", "\0\x01")}\0\0`;
export const pastKey = (key: Key, modRevision: number) => pastPrefix(key) + numberKey(modRevision);
export const keyOfPast = (past: Key) => past.slice(1, -9).replaceAll("\0\x01", "\0");

/** The keys [from, to). Without `to` there is no bound. */
export function boundsOf({ key, end, ranged }: Keys): { from: Key; to: Key | undefined } {
  const from = keyOf(key);
  return { from, to: ranged ? keyOf(end) || undefined : `${from}\0` };
}

export function currentOf(space: Space, key: Key): Stored | undefined {
  const body = space.get(currentKey(key));
  return body && kvCodecs.stored.decode(body);
}

export function leaseOf(space: Space, id: number): LeaseRecord | undefined {
  const body = space.get(leaseKey(id));
  if (!body) return undefined;
  const { ttlMs, renewals, keyCount, bytes, overdueFor } = kvCodecs.lease.decode(body);
  return { ttlMs, renewals, keyCount, bytes, overdueFor };
}

export function pairOf(key: Uint8Array, { value, createRevision, modRevision, version, lease }: Stored): Pair {
  return { key, value, createRevision, modRevision, version, lease };
}
