import type { KvAnswer } from "../kv/messages.js";
import type { KvCalls } from "./kv-calls.js";
import { encodeKeys } from "./kv-encoding.js";

const MAX_SAMPLES = 3;
/** The node's clock is trusted only over this short a time, in which it can hardly leap or drift. */
const PROMPT_MS = 50;

/** The moment at which a watch was called, and the revision that the client knew of then. */
export interface Origin {
  readonly atMs: number;
  readonly revision: number;
}

/** The questions that have not left their clients yet. */
const unsent = new WeakMap<KvCalls, Promise<KvAnswer>>();

/**
 * The first revision that may have been written after `origin`. The node's current revision will not do, since a
 * write can overtake the question. So the node says how long it has had each revision, and only those count that it
 * had before the call. This needs no quorum. A slow answer makes the start earlier, never later.
 */
export async function findStart(calls: KvCalls, origin: Origin): Promise<number> {
  let before = origin.revision;
  for (let sample = 0; sample < MAX_SAMPLES; sample++) {
    const { revision, timeline = [] } = await askTimeline(calls);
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

/** The watches of one turn of the event loop share a question. */
function askTimeline(calls: KvCalls): Promise<KvAnswer> {
  let asked = unsent.get(calls);
  if (asked) return asked;
  calls.channel.runtime.soon(() => unsent.delete(calls));
  const query = { watch: { keys: encodeKeys({ end: "" }), from: 0 } };
  asked = calls.query(query, { consistency: "local", patient: true }).then(({ answer }) => answer);
  unsent.set(calls, asked);
  return asked;
}
