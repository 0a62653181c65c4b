import type { Keys } from "../kv/messages.js";
import { optionalWhole } from "./arguments.js";
import type { KvCalls } from "./kv-calls.js";
import { encodeKeys, keyValueOf } from "./kv-encoding.js";
import type { Bytes, KeyRange, WatchEvent, WatchOptions } from "./kv-types.js";
import { checked, SIGNAL } from "./options.js";
import { itemsOf } from "./subscription.js";
import type { CallOptions } from "./types.js";

const WATCH = { ...SIGNAL, from: true } as const;
const MAX_SAMPLES = 3;
/** The node's clock is trusted only over this short a time, in which it can hardly leap or drift. */
const PROMPT_MS = 50;

/** The moment at which a watch was called, and the revision that the client knew of then. */
interface Origin {
  readonly atMs: number;
  readonly revision: number;
}

export function watch(
  calls: KvCalls,
  keys: Bytes | KeyRange,
  options: WatchOptions,
): AsyncGenerator<WatchEvent, void, undefined> {
  const { channel } = calls;
  const origin = { atMs: channel.runtime.nowMs(), revision: calls.knownRevision };
  const begin = async (timeoutMs?: number) => {
    const { from, signal } = checked(options, WATCH);
    const watched = encodeKeys(keys);
    const start = optionalWhole(from, "from") || (await findStart(calls, watched, origin, { signal, timeoutMs }));
    return { watched, start };
  };
  // This try has a time limit and fails quietly, as the watch may never be read. The loop then tries again.
  const begun = begin().catch(() => undefined);

  async function* pages(): AsyncGenerator<WatchEvent[]> {
    const { watched, start } = (await begun) ?? (await begin(Infinity));
    const call = { signal: options.signal, timeoutMs: Infinity, consistency: "local" } as const;
    for (let next = start, waitFrom = 0; ; ) {
      const query = { watch: { keys: watched, from: next } };
      const { answer, index } = await calls.query(query, { ...call, patient: waitFrom > 0 }, waitFrom);
      next = answer.next ?? next;
      waitFrom = next > answer.revision ? index + 1 : 0;
      yield (answer.events ?? []).map(({ deleted, pair }) => ({
        type: deleted ? "delete" : "put",
        ...keyValueOf(pair),
      }));
    }
  }
  return itemsOf(pages(), () => Boolean(options?.signal?.aborted) || channel.isClosed);
}

/**
 * The first revision that may have been written after `origin`. The node's current revision will not do, since a
 * write can overtake the question. So the node says how long it has had each revision, and only those count that it
 * had before the call. This needs no quorum. A slow answer makes the start earlier, never later.
 */
async function findStart(calls: KvCalls, keys: Keys, origin: Origin, options: CallOptions): Promise<number> {
  let before = origin.revision;
  for (let sample = 0; sample < MAX_SAMPLES; sample++) {
    const { answer } = await calls.query({ watch: { keys, from: 0 } }, { ...options, consistency: "local" });
    const { revision, timeline = [] } = answer;
    const elapsedMs = calls.channel.runtime.nowMs() - origin.atMs;
    // A node of the first release keeps no timeline.
    if (timeline.length === 0) return Math.max(before, revision) + 1;
    // A node that has just started names no revision, and without its timeline the watch would replay all history.
    const isUninformed = before === 0 && (timeline[0]?.revision ?? 0) > 0;
    if (elapsedMs > PROMPT_MS && !isUninformed) break;
    before = Math.max(before, timeline.findLast(({ ageUs }) => ageUs > 1000 * elapsedMs)?.revision ?? 0);
    if (before >= revision || elapsedMs > PROMPT_MS) break;
  }
  return before + 1;
}
