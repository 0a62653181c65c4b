import { TrimmedError } from "../client/errors.js";
import { MiB } from "../common/units.js";
import type { Key, Space } from "../state/space.js";
import { boundsOf, currentKey, keyOfPast, pastPrefix, TRIMMED_REVISION } from "./layout.js";
import { type Keys, kvCodecs, type Pair, type Stored } from "./messages.js";

export const PAGE_BYTES = 1 * MiB;

export type Found = readonly [Key, Stored];

export async function* currentIn(space: Space, keys: Keys): AsyncGenerator<Found> {
  const { from, to } = boundsOf(keys);
  for await (const [key, body] of space.scan(currentKey(from), to === undefined ? "l" : currentKey(to))) {
    yield [key.slice(1), kvCodecs.stored.decode(body)];
  }
}

/** Merges the current versions that are old enough with the past versions that were current then. */
export async function* atRevision(space: Space, keys: Keys, revision: number): AsyncGenerator<Found> {
  const past = pastIn(space, keys, revision);
  try {
    let older = await past.next();
    for await (const found of currentIn(space, keys)) {
      for (; !older.done && older.value[0] <= found[0]; older = await past.next()) yield older.value;
      if (found[1].modRevision <= revision) yield found;
    }
    for (; !older.done; older = await past.next()) yield older.value;
  } finally {
    await past.return(undefined);
  }
}

async function* pastIn(space: Space, keys: Keys, revision: number): AsyncGenerator<Found> {
  const { from, to } = boundsOf(keys);
  for await (const [key, body] of space.scan(pastPrefix(from), to === undefined ? "i" : pastPrefix(to))) {
    const stored = kvCodecs.stored.decode(body);
    if (stored.modRevision <= revision && revision < (stored.supersededAt ?? 0)) yield [keyOfPast(key), stored];
  }
}

/** Throws unless the store still holds the keys as they were at a past revision. */
export function checkReadable(space: Space, revision: number): void {
  checkRetained(revision, space.count(TRIMMED_REVISION));
}

export function checkRetained(revision: number, earliest: number): void {
  if (revision < earliest)
    throw new TrimmedError(`Revision ${revision} is trimmed; the earliest left is ${earliest}`, earliest);
}

export function sizeOf(pair: Pair): number {
  return pair.key.length + pair.value.length + 32;
}
