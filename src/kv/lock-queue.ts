import { bytesOf, type Key, keyOf } from "../state/keys.js";
import type { Space } from "../state/space.js";
import { currentOf, pairOf, REVISION } from "./layout.js";
import type { Enqueue, LeaseAnswer } from "./lease-messages.js";
import { etcdKey, MAX_ETCD_LEASE, orderedKey, queuePrefix } from "./lock-keys.js";
import type { Pair } from "./messages.js";
import { type Found, pairsIn } from "./reads.js";
import { type Group, reject, Write } from "./writes.js";

/** How many revisions back a new contender looks for the one ahead. In a rush of them, that spares each a query. */
const LOOK_BACK = 4;

/** Answers with the revision of the new contender's key, and perhaps with the key of one that is ahead. */
export function enqueue(group: Group, { name, lease, value }: Enqueue): LeaseAnswer {
  if (name.length === 0 || !lease) reject("INVALID_ARGUMENT", "A contender needs a name and a lease");
  const key = orderedKey(keyOf(name), group.draft.count(REVISION) + 1);
  if (currentOf(group.draft, key)) reject("INVALID_ARGUMENT", "Another write has made the key of the next contender");
  const write = new Write(group);
  write.put(key, value, lease);
  const revision = write.finish();
  for (let earlier = revision - 1; earlier > Math.max(revision - 1 - LOOK_BACK, 0); earlier--) {
    const ahead = orderedKey(keyOf(name), earlier);
    if (currentOf(group.draft, ahead)?.createRevision === earlier) return { revision, keys: [bytesOf(ahead)] };
  }
  return { revision };
}

/** The contender with that key and the one just ahead of it or, without a key, the first contender. */
export async function readQueue(space: Space, name: Key, key: Key): Promise<Pick<LeaseAnswer, "contender" | "ahead">> {
  if (!key) return { contender: await oldestContender(space, name) };
  const own = currentOf(space, key);
  if (!own) return {};
  return { contender: pairOf(bytesOf(key), own), ahead: await contenderBefore(space, name, own.createRevision) };
}

async function oldestContender(space: Space, name: Key): Promise<Pair | undefined> {
  let oldest = await firstOf(ordered(space, name, 0, space.count(REVISION) + 1));
  for await (const found of unordered(space, name)) if (!oldest || createdAt(found) < createdAt(oldest)) oldest = found;
  return oldest && pairOf(bytesOf(oldest[0]), oldest[1]);
}

/** The newest contender that was created before `revision`. */
async function contenderBefore(space: Space, name: Key, revision: number): Promise<Pair | undefined> {
  let newest = await lastOrdered(space, name, revision);
  for await (const found of unordered(space, name)) {
    if (createdAt(found) < revision && (!newest || createdAt(found) > createdAt(newest))) newest = found;
  }
  return newest && pairOf(bytesOf(newest[0]), newest[1]);
}

/** Scans go forwards only, so this looks back over ever longer stretches of revisions. */
async function lastOrdered(space: Space, name: Key, before: number): Promise<Found | undefined> {
  const first = await firstOf(ordered(space, name, 0, before));
  if (!first) return undefined;
  for (let to = before, span = 4; to > createdAt(first) + 1; to -= span, span *= 4) {
    let last: Found | undefined;
    for await (last of ordered(space, name, Math.max(to - span, createdAt(first)), to));
    if (last) return last;
  }
  return first;
}

/** The contenders that `enqueue` made at the revisions [from, to). */
async function* ordered(space: Space, name: Key, from: number, to: number): AsyncGenerator<Found> {
  for await (const found of between(space, orderedKey(name, from), orderedKey(name, to))) {
    if (found[0] === orderedKey(name, createdAt(found))) yield found;
  }
}

/** The contenders that made their own keys. Only reading all of them shows their order. */
async function* unordered(space: Space, name: Key): AsyncGenerator<Found> {
  yield* between(space, `${queuePrefix(name)}0`, `${queuePrefix(name)}:`);
  for await (const found of between(space, etcdKey(name, 1), etcdKey(name, MAX_ETCD_LEASE))) {
    if (found[0] === etcdKey(name, found[1].lease)) yield found;
  }
}

async function* between(space: Space, from: Key, to: Key): AsyncGenerator<Found> {
  for await (const batch of pairsIn(space, { key: bytesOf(from), end: bytesOf(to), ranged: true })) yield* batch;
}

async function firstOf(contenders: AsyncIterable<Found>): Promise<Found | undefined> {
  for await (const found of contenders) return found;
  return undefined;
}

function createdAt([, stored]: Found): number {
  return stored.createRevision;
}
