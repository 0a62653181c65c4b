import { sleep } from "../common/clock.js";
import { OverloadedError, TrimmedError } from "./errors.js";
import type { KvCalls } from "./kv-calls.js";
import type { Bytes, KeyRange, WatchEvent } from "./kv-types.js";
import { watch } from "./watch.js";

const FULL_NODE_PAUSE_MS = 250;

/**
 * The changes to some keys after a revision. They end where a watch cannot go on: if that history is trimmed or, after
 * a pause, if the node has no room for another watch. The caller then reads the keys, and starts again from there.
 */
export async function* changesAfter(
  calls: KvCalls,
  keys: Bytes | KeyRange,
  revision: number,
  signal: AbortSignal | undefined,
): AsyncGenerator<WatchEvent> {
  const { runtime, closed } = calls.channel;
  try {
    yield* watch(calls, keys, { from: revision + 1, signal });
  } catch (error) {
    if (error instanceof OverloadedError)
      await sleep(runtime, FULL_NODE_PAUSE_MS, AbortSignal.any(signal ? [signal, closed] : [closed]));
    else if (!(error instanceof TrimmedError)) throw error;
  }
  signal?.throwIfAborted();
  closed.throwIfAborted();
}
