// Finds the version that each key has, or had at a revision, among the current records and the past ones.
import { KiB } from "../common/units.js";
import { type Key, keyOf, numberAtEnd } from "../state/keys.js";
import type { Space } from "../state/space.js";
import {
  boundsOf,
  currentKey,
  historyKey,
  keyOfPast,
  pastKey,
  pastPrefix,
  pendingRemovals,
  REVISION,
  recordOf,
  removedAt,
} from "./layout.js";
import { type Keys, kvCodecs, type Stored } from "./messages.js";

/** After this many versions of one key, a seek is cheaper than reading on. */
const MAX_VERSIONS_READ = 16;
const MAX_CHANGES_READ = 128;
const BATCH_BYTES = 128 * KiB;

export type Found = readonly [Key, Stored];

export function recordBounds(keys: Keys): [from: Key, to: Key] {
  const { from, to } = boundsOf(keys);
  return [currentKey(from), to === undefined ? "l" : currentKey(to)];
}

export async function* currentVersions(space: Space, keys: Keys): AsyncGenerator<readonly Found[]> {
  const removals = pendingRemovals(space);
  for await (const records of recordsIn(space, keys)) {
    const batch = removals.length > 0 ? records.filter(([key, stored]) => !removedAt(removals, key, stored)) : records;
    if (batch.length > 0) yield batch;
  }
}

export async function versionAt(space: Space, key: Key, revision: number): Promise<Stored | undefined> {
  const record = recordOf(space, key);
  if (record && record.modRevision <= revision) return unlessRemoved(space, key, record, revision);
  const past = await space.last(pastPrefix(key), pastKey(key, revision + 1));
  return unlessSuperseded(past?.[1], revision);
}

/** Walks the current records and the past ones in step, so that neither is read far beyond the keys that are taken. */
export async function* versionsAt(space: Space, keys: Keys, revision: number): AsyncGenerator<readonly Found[]> {
  if (await isUnchangedSince(space, keys, revision)) return yield* currentVersions(space, keys);
  const records = new Lookahead(recordsIn(space, keys));
  const pasts = new Lookahead(newestPasts(space, keys, revision));
  const takeVersion = (key: Key): Stored | undefined => {
    const [record, modRevision] = [records.take(key), pasts.take(key)];
    if (record && record.modRevision <= revision) return unlessRemoved(space, key, record, revision);
    return modRevision ? unlessSuperseded(space.get(pastKey(key, modRevision)), revision) : undefined;
  };
  try {
    for (;;) {
      await Promise.all([records.fill(), pasts.fill()]);
      const batch: Found[] = [];
      let key = lesser(records.nextKey, pasts.nextKey);
      if (key === undefined) return;
      for (let bytes = 0; key !== undefined && bytes < BATCH_BYTES && !records.needsFill && !pasts.needsFill; ) {
        const stored = takeVersion(key);
        if (stored) batch.push([key, stored]);
        bytes += key.length + (stored?.value.length ?? 0);
        key = lesser(records.nextKey, pasts.nextKey);
      }
      if (batch.length > 0) yield batch;
    }
  } finally {
    await Promise.all([records.close(), pasts.close()]);
  }
}

/** Looks only at recent history, which is enough for most scans: they read the revision of their first page. */
async function isUnchangedSince(space: Space, keys: Keys, revision: number): Promise<boolean> {
  const current = space.count(REVISION);
  if (current - revision > MAX_CHANGES_READ) return false;
  const { from, to } = boundsOf(keys);
  let count = 0;
  for await (const [record, body] of space.scan(historyKey(revision + 1), historyKey(current + 1))) {
    for (const change of kvCodecs.history.decode(body).changes) {
      if (change.revision <= revision) continue;
      const key = keyOf(change.key);
      if (change.spilled || ++count > MAX_CHANGES_READ || (from <= key && (to === undefined || key < to))) return false;
    }
    if (record === historyKey(current)) return true;
  }
  return false;
}

async function* recordsIn(space: Space, keys: Keys): AsyncGenerator<readonly Found[]> {
  for await (const batch of space.batches(...recordBounds(keys))) {
    yield batch.map(([key, body]) => [key.slice(1), kvCodecs.stored.decode(body)]);
  }
}

/** Each key that has past versions, with the mod revision of the newest that is not after `revision`, or 0. */
async function* newestPasts(space: Space, keys: Keys, revision: number): AsyncGenerator<readonly [Key, number][]> {
  const { from, to } = boundsOf(keys);
  const end = to === undefined ? "i" : pastPrefix(to);
  for (let start = pastPrefix(from); ; ) {
    /** The key whose versions may go on in the next batch. */
    let open: [key: Key, modRevision: number] | undefined;
    let versions = 0;
    for await (const batch of space.batches(start, end, true)) {
      const closed: [Key, number][] = [];
      for (const [past] of batch) {
        const [key, modRevision] = [keyOfPast(past), numberAtEnd(past)];
        if (open?.[0] !== key) {
          if (open) closed.push(open);
          open = [key, 0];
          versions = 0;
        }
        if (modRevision <= revision) open[1] = modRevision;
        versions++;
      }
      if (closed.length > 0) yield closed;
      if (versions >= MAX_VERSIONS_READ) break;
    }
    if (!open) return;
    if (versions < MAX_VERSIONS_READ) return yield [open];
    const [key] = open;
    const newest = open[1] ? await space.last(pastPrefix(key), pastKey(key, revision + 1)) : undefined;
    yield [[key, newest ? numberAtEnd(newest[0]) : 0]];
    start = pastPrefix(`${key}\0`);
  }
}

function unlessRemoved(space: Space, key: Key, record: Stored, revision: number): Stored | undefined {
  return revision < (removedAt(pendingRemovals(space), key, record) || Infinity) ? record : undefined;
}

function unlessSuperseded(past: Uint8Array | undefined, revision: number): Stored | undefined {
  const stored = past && kvCodecs.stored.decode(past);
  return stored && revision < (stored.supersededAt ?? 0) ? stored : undefined;
}

function lesser(a: Key | undefined, b: Key | undefined): Key | undefined {
  return a === undefined || (b !== undefined && b < a) ? b : a;
}

/** Gives the items of sorted batches one by one, without a promise for each. */
class Lookahead<T> {
  readonly #batches: AsyncGenerator<readonly (readonly [Key, T])[]>;
  #batch: readonly (readonly [Key, T])[] = [];
  #place = 0;
  #isDone = false;

  constructor(batches: AsyncGenerator<readonly (readonly [Key, T])[]>) {
    this.#batches = batches;
  }

  get nextKey(): Key | undefined {
    return this.#batch[this.#place]?.[0];
  }

  get needsFill(): boolean {
    return !this.#isDone && this.#place === this.#batch.length;
  }

  async fill(): Promise<void> {
    if (!this.needsFill) return;
    const { done = false, value } = await this.#batches.next();
    this.#isDone = done;
    this.#batch = done ? [] : value;
    this.#place = 0;
  }

  /** Takes the next item if it has this key. */
  take(key: Key): T | undefined {
    return this.nextKey === key ? this.#batch[this.#place++]?.[1] : undefined;
  }

  async close(): Promise<void> {
    await this.#batches.return(undefined);
  }
}
