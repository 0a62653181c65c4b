import { InvalidArgumentError, TrimmedError } from "../client/errors.js";
import { MiB } from "../common/units.js";
import { bytesOf, earliest, type Key, keyOf, numberAtEnd, type Space } from "../state/space.js";
import { demand } from "../transport/envelope.js";
import {
  boundsOf,
  currentKey,
  currentOf,
  keyOfPast,
  pairOf,
  pastKey,
  pastPrefix,
  REVISION,
  revisionKey,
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
const WATCH_REVISIONS = 4096;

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
  // A past version is dropped together with the record of the revision that replaced it.
  checkRetained(space, revision + 1, current, -1);
  return { revision, responses: [await page(atRevision(space, range.keys, revision), range.limit)] };
}

/** The changes to some keys from a revision on. A revision's changes are never split between pages. */
export async function readEvents(space: Space, keys: Keys, start: number): Promise<KvAnswer> {
  const revision = space.count(REVISION);
  const { from, to } = boundsOf(keys);
  const events: Event[] = [];
  let next = start || revision + 1;
  let bytes = 0;
  if (next <= revision) checkRetained(space, next, revision, 0);
  for await (const [record, body] of space.scan(
    revisionKey(next),
    revisionKey(Math.min(revision + 1, next + WATCH_REVISIONS)),
  )) {
    demand(numberAtEnd(record) === next, `revision ${next} is missing`);
    for (const change of kvCodecs.revision.decode(body).changes) {
      const key = keyOf(change.key);
      if (key < from || (to !== undefined && key >= to)) continue;
      const pair = pairOf(change.key, change.deleted ? tombstone(next) : versionOf(space, key, next));
      events.push({ revision: next, deleted: change.deleted, pair });
      bytes += sizeOf(pair);
    }
    next++;
    if (bytes >= PAGE_BYTES) break;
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

/** Throws unless the record of `revision` is left. The revisions in the message are shifted by `offset`. */
function checkRetained(space: Space, revision: number, current: number, offset: number): void {
  const isLeft = (each: number) => space.get(revisionKey(each)) !== undefined;
  if (isLeft(revision)) return;
  const left = earliest(current, isLeft) + offset;
  throw new TrimmedError(`Revision ${revision + offset} is trimmed; the earliest left is ${left}`, left);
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
