import { TrimmedError } from "../client/errors.js";
import { MiB } from "../common/units.js";
import { type Key, keyOf } from "../state/keys.js";
import type { Space } from "../state/space.js";
import {
  attachedBounds,
  attachedKey,
  COMPACTED_REVISION,
  covers,
  currentOf,
  pendingRemovals,
  REVISION,
  TRIMMED_REVISION,
} from "./layout.js";
import type { Keys, Pair } from "./messages.js";
import { currentVersions, type Found, recordBounds, versionAt, versionsAt } from "./versions.js";

export { type Found, versionAt };

export const PAGE_BYTES = 1 * MiB;

/** Some keys in order, as they are now or were at a revision. Batches start small, and are never empty. */
export async function* pairsIn(space: Space, keys: Keys, revision = 0): AsyncGenerator<readonly Found[]> {
  const isPast = isInPast(space, revision);
  if (keys.ranged) return yield* isPast ? versionsAt(space, keys, revision) : currentVersions(space, keys);
  const key = keyOf(keys.key);
  const stored = isPast ? await versionAt(space, key, revision) : currentOf(space, key);
  if (stored) yield [[key, stored]];
}

/** Like `pairsIn`, and quicker for the keys as they are now. */
export async function* keysIn(space: Space, keys: Keys, revision = 0): AsyncGenerator<readonly Key[]> {
  if (!keys.ranged || isInPast(space, revision) || pendingRemovals(space).length > 0) {
    for await (const batch of pairsIn(space, keys, revision)) yield batch.map(([key]) => key);
  } else {
    for await (const batch of space.batches(...recordBounds(keys), true)) yield batch.map(([key]) => key.slice(1));
  }
}

/** The keys of a lease that exists, in order. An empty `to` is no bound. */
export async function* attachedTo(
  space: Space,
  lease: number,
  from: Key = "",
  to: Key = "",
): AsyncGenerator<readonly Key[]> {
  const { length } = attachedKey(lease, "");
  for await (const batch of space.batches(...attachedBounds(lease, from, to), true)) {
    const keys = batch.map(([attached]) => attached.slice(length)).filter((key) => isAttached(space, key));
    if (keys.length > 0) yield keys;
  }
}

/** Whether a key that is recorded under a lease still exists. A pending removal leaves such records behind. */
export function isAttached(space: Space, key: Key): boolean {
  return !pendingRemovals(space).some((removal) => covers(removal, key)) || currentOf(space, key) !== undefined;
}

/** Throws unless the store still holds the keys as they were at a past revision. */
export function checkReadable(space: Space, revision: number): void {
  checkRetained(revision, Math.max(space.count(TRIMMED_REVISION), space.count(COMPACTED_REVISION)));
}

export function checkRetained(revision: number, earliest: number): void {
  if (revision < earliest)
    throw new TrimmedError(`Revision ${revision} is trimmed; the earliest left is ${earliest}`, earliest);
}

export function sizeOf(pair: Pair): number {
  return pair.key.length + pair.value.length + 32;
}

function isInPast(space: Space, revision: number): boolean {
  return revision > 0 && revision < space.count(REVISION);
}
