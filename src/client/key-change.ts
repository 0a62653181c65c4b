import { sleep } from "../common/clock.js";
import { OverloadedError, TrimmedError } from "./errors.js";
import type { KvCalls } from "./kv-calls.js";
import { encodeKeys } from "./kv-encoding.js";
import type { Bytes, KeyRange, WatchEvent, WatchOptions } from "./kv-types.js";
import { eventOf } from "./watch.js";
import { Watcher } from "./watcher.js";

const FULL_NODE_PAUSE_MS = 250;

/**
 * The changes to some keys after a revision. They end where a watch cannot go on: if that history is trimmed or, after
 * a pause, if the node has no room for another watch. The caller then reads the keys, and starts again from there.
 */
export async function* changesAfter(
  calls: KvCalls,
  keys: Bytes | KeyRange,
  revision: number,
  { signal, only }: Pick<WatchOptions, "signal" | "only">,
): AsyncGenerator<WatchEvent> {
  const { runtime, closed } = calls.channel;
  const watcher = new Watcher(calls, encodeKeys(keys), revision + 1, { signal, only, waitsForRoom: false });
  try {
    for (let change = await watcher.take(); change; change = await watcher.take()) yield eventOf(change);
  } catch (error) {
    if (error instanceof OverloadedError)
      await sleep(runtime, FULL_NODE_PAUSE_MS, AbortSignal.any(signal ? [signal, closed] : [closed]));
    else if (!(error instanceof TrimmedError)) throw error;
  } finally {
    watcher.close();
  }
  signal?.throwIfAborted();
  closed.throwIfAborted();
}
