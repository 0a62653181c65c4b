// A large delete leaves the records of most of its keys in place, and lists itself as a pending removal. Reads take
// those records for deleted (`removedAt`). Each node moves them to the past at its own pace.
import { assert } from "../common/assert.js";
import { type Key, keyOf } from "../state/keys.js";
import type { Draft, Space } from "../state/space.js";
import { spilledChanges } from "./history.js";
import { attachedKey, currentKey, PENDING_REMOVALS, pastKey, pendingRemovals, recordOf } from "./layout.js";
import { STEP_BYTES } from "./limits.js";
import { maintenanceCodecs, type Removal } from "./maintenance-messages.js";
import { kvCodecs, type Stored } from "./messages.js";

/** Each read of a key looks through the list, so commands wait while it is this long. */
const MAX_PENDING = 64;

export function hasTooManyRemovals(space: Space): boolean {
  return pendingRemovals(space).length >= MAX_PENDING;
}

export function addRemoval(draft: Draft, removal: Removal): void {
  setRemovals(draft, [...pendingRemovals(draft), removal]);
}

/** Makes a past version of a key's record, which the caller then replaces or deletes. */
export function supersede(draft: Draft, key: Key, old: Stored, supersededAt: number): void {
  const { value, createRevision, modRevision, version, lease } = old;
  const past = pastKey(key, modRevision);
  draft.set(past, kvCodecs.stored.encode({ value, createRevision, modRevision, version, lease, supersededAt }));
  draft.expiring.push(past);
  if (lease) draft.set(attachedKey(lease, key), undefined);
}

/** Moves up to `maxKeys` keys of the pending removals to the past. */
export async function advanceRemovals(draft: Draft, maxKeys: number): Promise<void> {
  const maxBytes = draft.bytes + STEP_BYTES;
  for (let keysLeft = maxKeys; keysLeft > 0 && draft.bytes < maxBytes; ) {
    const removals = pendingRemovals(draft);
    // The shortest goes first, which frees a place in the list soonest.
    const [removal] = removals.toSorted((a, b) => a.end - a.next - (b.end - b.next));
    if (!removal) return;
    const next = await advance(draft, removal, Math.min(removal.end, removal.next + keysLeft), maxBytes);
    const left = removals.map((each) => (each === removal ? { ...removal, next } : each));
    setRemovals(
      draft,
      left.filter((each) => each.next < each.end),
    );
    keysLeft -= next - removal.next;
  }
}

/** Returns the offset that it has reached, which is within one record of changes. */
async function advance(draft: Draft, removal: Removal, maxOffset: number, maxBytes: number): Promise<number> {
  const { revision } = removal;
  let offset = removal.next;
  for await (const part of spilledChanges(draft, { revision, offset })) {
    for (const change of part.changes) {
      if (offset === maxOffset || draft.bytes >= maxBytes) return offset;
      offset++;
      const key = keyOf(change.key);
      const record = recordOf(draft, key);
      // A later put has moved the deleted version itself.
      if (!record || record.modRevision > revision) continue;
      supersede(draft, key, record, revision);
      draft.set(currentKey(key), undefined);
    }
    draft.expiring.push(part.key);
    return offset;
  }
  assert(false, "a pending removal's keys are listed");
}

function setRemovals(draft: Draft, removals: readonly Removal[]): void {
  draft.set(
    PENDING_REMOVALS,
    removals.length > 0 ? maintenanceCodecs.removals.encode({ removals: [...removals] }) : undefined,
  );
}
