import { type Key, keyOf, type Space } from "../state/space.js";
import { demand } from "../transport/envelope.js";
import { boundsOf, currentOf, historyKey, pairOf, pastKey, REVISION, TRIMMED_REVISION } from "./layout.js";
import { type Event, type Keys, type KvAnswer, kvCodecs, type Stored } from "./messages.js";
import { checkRetained, PAGE_BYTES, sizeOf } from "./reads.js";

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

function versionOf(space: Space, key: Key, modRevision: number): Stored {
  const past = space.get(pastKey(key, modRevision));
  const stored = past ? kvCodecs.stored.decode(past) : currentOf(space, key);
  demand(stored?.modRevision === modRevision, `a version of revision ${modRevision} is missing`);
  return stored;
}

function tombstone(modRevision: number): Stored {
  return { value: new Uint8Array(), createRevision: 0, modRevision, version: 0, lease: 0 };
}
