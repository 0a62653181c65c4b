// The store's size: the bytes of its current keys and values. Version 1 of the rules kept none, so an older store is
// counted by commands, each of which takes the next few records. Writes keep the part that is counted up to date.
// A key with a lease counts under the record of that lease, so that a lease can end without reading its values.

import { MiB } from "../common/units.js";
import type { Key } from "../state/keys.js";
import type { Draft, Space } from "../state/space.js";
import { pendingRemovals, removedAt, USAGE_PROGRESS, USED_BYTES } from "./layout.js";
import { maintenanceCodecs } from "./maintenance-messages.js";
import { kvCodecs } from "./messages.js";

/** The current records are followed at once by those of the leases. */
const [FIRST_RECORD, AFTER_RECORDS] = ["k", "m"];
// What one command counts is part of the rules.
const COUNT_RECORDS = 10_000;
const COUNT_BYTES = 8 * MiB;

/** The records before this key are counted. */
export function countedTo(space: Space): Key {
  return space.memoized(USAGE_PROGRESS, maintenanceCodecs.progress).next;
}

export function isCounted(space: Space): boolean {
  return countedTo(space) === AFTER_RECORDS;
}

export function markCounted(draft: Draft, next: Key = AFTER_RECORDS): void {
  if (countedTo(draft) !== next) draft.set(USAGE_PROGRESS, maintenanceCodecs.progress.encode({ next }));
}

/** Counts the next few records, and returns how many. */
export async function countMore(draft: Draft): Promise<number> {
  const removals = pendingRemovals(draft);
  let [records, bytesRead, bytes, next] = [0, 0, 0, AFTER_RECORDS];
  scan: for await (const batch of draft.batches(countedTo(draft) || FIRST_RECORD, AFTER_RECORDS)) {
    for (const [record, body] of batch) {
      const stored = record.startsWith(FIRST_RECORD) ? kvCodecs.stored.decode(body) : undefined;
      const key = record.slice(1);
      if (stored && removedAt(removals, key, stored)) continue;
      if (records === COUNT_RECORDS || bytesRead >= COUNT_BYTES) {
        next = record;
        break scan;
      }
      records++;
      bytesRead += record.length + body.length;
      if (!stored) bytes += kvCodecs.lease.decode(body).bytes;
      else if (!stored.lease) bytes += key.length + stored.value.length;
    }
  }
  draft.setCount(USED_BYTES, draft.count(USED_BYTES) + bytes);
  markCounted(draft, next);
  return records;
}
