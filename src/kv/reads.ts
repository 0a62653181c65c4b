import { InvalidArgumentError, TrimmedError } from "../client/errors.js";
import { MiB } from "../common/units.js";
import { bytesOf, type Key, keyOf, type Space } from "../state/space.js";
import { demand } from "../transport/envelope.js";
import {
  boundsOf,
  currentKey,
  currentOf,
  historyKey,
  keyOfPast,
  pairOf,
  pastKey,
  pastPrefix,
  REVISION,
  TRIMMED_REVISION,
} from "./layout.js";
import {
  type Event,
  type Keys,
  type KvAnswer,
  kvCodecs,
  MAX_PAGE_PAIRS,
  type Pair,
  type Range,
  type Response,
  type Stored,
} from "./messages.js";

const PAGE_BYTES = 1 * MiB;

type Found = readonly [Key, Stored];

/** One page of the keys as they are now. Transactions use it too, so its limits are part of the rules. */
export async function readCurrent(space: Space, { keys, limit }: Range): Promise<Response> {
  if (keys.ranged) return page(currentIn(space, keys), limit);
  const stored = currentOf(space, keyOf(keys.key));
  return { pairs: stored ? [pairOf(keys.key, stored)] : [] };
}

export async function readRange(space: Space, range: Range): Promise<KvAnswer> {
  const current = space.count(REVISION);
  const revision = range.revision || current;
  if (revision > current)
    throw new InvalidArgumentError(`Revision ${revision} is in the future; the store is at ${current}`);
  if (revision === current) return { revision, responses: [await readCurrent(space, range)] };
  checkRetained(revision, space.count(TRIMMED_REVISION));
  return { revision, responses: [await page(atRevision(space, range.keys, revision), range.limit)] };
}

/** The changes to some keys from a revision on. A revision's changes are never split between pages. */
export async function readEvents(space: Space, keys: Keys, start: number): Promise<KvAnswer> {
  const revision = space.count(REVISION);
  const { from, to } = boundsOf(keys);
  const events: Event[] = [];
  let next = start || revision + 1;
  let bytes = 0;
  checkRetained(next, space.count(TRIMMED_REVISION) + 1);
  for await (const [, body] of space.scan(historyKey(next), "f")) {
    for (const change of kvCodecs.history.decode(body).changes) {
      if (change.revision < (start || next)) continue;
      if (change.revision >= next && bytes >= PAGE_BYTES) return { revision, events, next };
      demand(change.revision <= next, `revision ${next} is missing`);
      next = change.revision + 1;
      // Other keys count too, so that a narrow watch does a bounded amount of work for each page.
      bytes += 256;
      const key = keyOf(change.key);
      if (key < from || (to !== undefined && key >= to)) continue;
      const pair = pairOf(
        change.key,
        change.deleted ? tombstone(change.revision) : versionOf(space, key, change.revision),
      );
      events.push({ revision: change.revision, deleted: change.deleted, pair });
      bytes += sizeOf(pair);
    }
  }
  return { revision, events, next };
}

export async function* currentIn(space: Space, keys: Keys): AsyncGenerator<Found> {
  const { from, to } = boundsOf(keys);
  for await (const [key, body] of space.scan(currentKey(from), to === undefined ? "l" : currentKey(to))) {
    yield [key.slice(1), kvCodecs.stored.decode(body)];
  }
}

/** Merges the current versions that are old enough with the past versions that were current then. */
async function* atRevision(space: Space, keys: Keys, revision: number): AsyncGenerator<Found> {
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

async function page(found: AsyncIterable<Found>, limit: number): Promise<Response> {
  const pairs: Pair[] = [];
  let bytes = 0;
  for await (const [key, stored] of found) {
    if (pairs.length >= Math.min(limit || Infinity, MAX_PAGE_PAIRS) || bytes >= PAGE_BYTES)
      return { pairs, more: true };
    const pair = pairOf(bytesOf(key), stored);
    pairs.push(pair);
    bytes += sizeOf(pair);
  }
  return { pairs };
}

function checkRetained(revision: number, earliest: number): void {
  if (revision < earliest)
    throw new TrimmedError(`Revision ${revision} is trimmed; the earliest left is ${earliest}`, earliest);
}

function versionOf(space: Space, key: Key, modRevision: number): Stored {
  const past = space.get(pastKey(key, modRevision));
  const stored = past ? kvCodecs.stored.decode(past) : currentOf(space, key);
  demand(stored?.modRevision === modRevision, `a version of revision ${modRevision} is missing`);
  return stored;
}

function tombstone(modRevision: number): Stored {
  return { value: new Uint8Array(), createRevision: 0, modRevision, version: 0, lease: 0 };
}

export function sizeOf(pair: Pair): number {
  return pair.key.length + pair.value.length + 32;
}
