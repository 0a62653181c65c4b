import { KiB } from "../common/units.js";
import { type Key, keyOf, numberAtEnd } from "../state/keys.js";
import type { Space } from "../state/space.js";
import { demand } from "../transport/envelope.js";
import {
  boundsOf,
  COMPACTED_REVISION,
  compactionProgress,
  historyKey,
  pairOf,
  pastKey,
  REVISION,
  recordOf,
  spilledKey,
  TRIMMED_REVISION,
} from "./layout.js";
import { type Event, type KeyChange, type Keys, type KvAnswer, kvCodecs, type Pair, type Stored } from "./messages.js";
import { checkRetained, PAGE_BYTES, sizeOf, versionAt } from "./reads.js";

const PAGE_CHANGES = 2048;
const PAGE_KEY_BYTES = 256 * KiB;

/** A place in the history, the same on every node: after the first `offset` changes of a revision. */
export interface Position {
  readonly revision: number;
  readonly offset: number;
}

export interface ChangePage {
  readonly changes: readonly KeyChange[];
  readonly next: Position;
}

/** The first revision whose changes and versions this node still has, although compaction may have disowned them. */
export function earliestKept(space: Space): number {
  return Math.max(space.count(TRIMMED_REVISION) + 1, compactionProgress(space).revision ?? 0);
}

/** The first revision that a watch may start from. */
export function earliestChange(space: Space): number {
  return Math.max(space.count(TRIMMED_REVISION) + 1, space.count(COMPACTED_REVISION));
}

/** Some changes to any keys, without their values. Only a revision with many changes is split between pages. */
export async function readChanges(space: Space, from: Position): Promise<ChangePage> {
  checkRetained(from.revision, earliestKept(space));
  const changes: KeyChange[] = [];
  let next = from;
  let bytes = 0;
  for await (const run of runsFrom(space, from)) {
    for (const change of run.changes) {
      changes.push(change);
      bytes += change.key.length;
    }
    next = run.next;
    if (changes.length >= PAGE_CHANGES || bytes >= PAGE_KEY_BYTES) break;
  }
  return { changes, next };
}

/** The key as a change left it. A deleted key has only its mod revision. */
export function pairAfter(space: Space, { key, deleted, revision }: KeyChange): Pair {
  return pairOf(key, deleted ? tombstone(revision) : versionOf(space, keyOf(key), revision));
}

/** The key as a change found it, if it existed. */
export async function pairBefore(space: Space, change: KeyChange): Promise<Pair | undefined> {
  const { key, deleted, revision, previous } = change;
  if (previous) return pairOf(key, versionOf(space, keyOf(key), previous));
  if (!deleted && pairAfter(space, change).version === 1) return undefined;
  const stored = await versionAt(space, keyOf(key), revision - 1);
  demand(stored !== undefined, `the version before revision ${revision} is missing`);
  return pairOf(key, stored);
}

/** The changes to some keys from a revision on. A revision's changes are never split between pages. */
export async function readEvents(space: Space, keys: Keys, start: number): Promise<KvAnswer> {
  const revision = space.count(REVISION);
  const { from, to } = boundsOf(keys);
  const events: Event[] = [];
  let next = start || revision + 1;
  let bytes = 0;
  checkRetained(next, earliestChange(space));
  for await (const run of runsFrom(space, { revision: next, offset: 0 })) {
    for (const change of run.changes) {
      // Other keys count too, so that a narrow watch does a bounded amount of work for each page.
      bytes += 256;
      const key = keyOf(change.key);
      if (key < from || (to !== undefined && key >= to)) continue;
      const pair = pairAfter(space, change);
      events.push({ revision: change.revision, deleted: change.deleted, pair });
      bytes += sizeOf(pair);
    }
    next = run.next.revision;
    if (run.next.offset === 0 && bytes >= PAGE_BYTES) break;
  }
  return { revision, events, next };
}

/** The changes of a revision that are in records of their own, a record at a time, from an offset on. */
export async function* spilledChanges(space: Space, { revision, offset }: Position) {
  for await (const [key, body] of space.scan(spilledKey(revision, offset + 1), spilledKey(revision + 1, 0))) {
    const { changes } = kvCodecs.history.decode(body);
    const end = numberAtEnd(key);
    demand(end - changes.length <= offset, `some changes of revision ${revision} are missing`);
    const rest = changes.slice(offset - end);
    yield { key, changes: rest.map(({ key, deleted, previous = 0 }) => ({ key, deleted, revision, previous })), end };
    offset = end;
  }
}

/** The history in runs, each a whole revision or one record of a spilled one. */
async function* runsFrom(space: Space, from: Position): AsyncGenerator<ChangePage> {
  let { revision, offset } = from;
  if (revision > space.count(REVISION)) return;
  for await (const [, body] of space.scan(historyKey(revision), "f")) {
    for (const changes of byRevision(kvCodecs.history.decode(body).changes)) {
      const [first] = changes;
      if (first.revision < revision) continue;
      demand(first.revision === revision, `revision ${revision} is missing`);
      const next = { revision: revision + 1, offset: 0 };
      const { spilled = 0 } = first;
      if (offset < spilled) {
        for await (const part of spilledChanges(space, { revision, offset })) {
          offset = part.end;
          yield { changes: part.changes, next: offset < spilled ? { revision, offset } : next };
        }
        demand(offset === spilled, `some changes of revision ${revision} are missing`);
      } else {
        yield { changes: first.key.length > 0 ? changes.slice(offset) : [], next };
      }
      ({ revision, offset } = next);
    }
  }
}

function byRevision(changes: readonly KeyChange[]): [KeyChange, ...KeyChange[]][] {
  const revisions: [KeyChange, ...KeyChange[]][] = [];
  for (const change of changes) {
    const last = revisions.at(-1);
    if (last?.[0].revision === change.revision) last.push(change);
    else revisions.push([change]);
  }
  return revisions;
}

function versionOf(space: Space, key: Key, modRevision: number): Stored {
  const past = space.get(pastKey(key, modRevision));
  const stored = past ? kvCodecs.stored.decode(past) : recordOf(space, key);
  demand(stored?.modRevision === modRevision, `a version of revision ${modRevision} is missing`);
  return stored;
}

function tombstone(modRevision: number): Stored {
  return { value: new Uint8Array(), createRevision: 0, modRevision, version: 0, lease: 0 };
}
