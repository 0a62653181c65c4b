// Reads the keys that a delete would remove, a few at a time, into the form in which its command needs them.
import { bytesOf, type Key } from "../state/keys.js";
import type { Entry, Space } from "../state/space.js";
import { attachedBounds, attachedKey, keysBetween, leaseOf, pendingRemovals, removedAt } from "./layout.js";
import { STEP_BYTES } from "./limits.js";
import type { Scope } from "./maintenance-messages.js";
import { type KeyChange, kvCodecs } from "./messages.js";
import { isAttached } from "./reads.js";
import { Tally } from "./tally.js";
import { recordBounds } from "./versions.js";

const LISTING_BYTES = STEP_BYTES / 4;
/** A delete that reads this much is large, however few its keys. */
export const LARGE_BYTES = 4 * STEP_BYTES;

export interface Listing {
  /** A record of spilled changes. */
  readonly changes: Uint8Array;
  readonly total: Tally;
  /** Keys without a lease count under 0. */
  readonly byLease: ReadonlyMap<number, Tally>;
}

/** Whether deleting all of these would read more than `maxRecords`. It reads little more than that itself. */
export async function isLarge(space: Space, scopes: readonly Scope[], maxRecords: number): Promise<boolean> {
  let [records, bytes] = [0, 0];
  for (const scope of scopes) {
    for await (const batch of recordsIn(space, scope)) {
      records += batch.length;
      for (const [record, body] of batch) bytes += record.length + body.length;
      if (records > maxRecords || bytes > LARGE_BYTES) return true;
    }
  }
  return false;
}

/** Lists the keys of the first `maxRecords` records. `next` is where the rest begins, if there is any. */
export async function list(space: Space, scope: Scope, maxRecords: number): Promise<{ listing: Listing; next?: Key }> {
  const removals = pendingRemovals(space);
  const prefixLength = scope.lease ? attachedKey(scope.lease, "").length : 1;
  const changes: KeyChange[] = [];
  const total = new Tally();
  const byLease = new Map<number, Tally>();
  const listing = () => ({ changes: kvCodecs.history.encode({ changes }), total, byLease });
  let [records, bytes] = [0, 0];
  for await (const batch of recordsIn(space, scope)) {
    for (const [record, body] of batch) {
      const key = record.slice(prefixLength);
      if (records++ === maxRecords || bytes >= LISTING_BYTES) return { listing: listing(), next: key };
      bytes += record.length + body.length;
      // A lease knows its own size, so its values stay unread.
      const stored = scope.lease ? undefined : kvCodecs.stored.decode(body);
      if (stored ? removedAt(removals, key, stored) : !isAttached(space, key)) continue;
      changes.push({ key: bytesOf(key), deleted: true, revision: 0, previous: stored?.modRevision ?? 0 });
      const [lease, valueBytes] = [stored?.lease ?? scope.lease, stored?.value.length ?? 0];
      total.add(key, valueBytes);
      byLease.set(lease, (byLease.get(lease) ?? new Tally()).add(key, valueBytes));
    }
  }
  return { listing: listing() };
}

/** These include the records that pending removals have left, which a delete must read as well. */
async function* recordsIn(space: Space, scope: Scope): AsyncGenerator<readonly Entry[]> {
  const { lease, from, to } = scope;
  if (!lease) yield* space.batches(...recordBounds(keysBetween(scope)));
  else if (leaseOf(space, lease)) yield* space.batches(...attachedBounds(lease, from, to), true);
}
