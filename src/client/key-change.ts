import { sleep } from "../common/clock.js";
import { OverloadedError } from "./errors.js";
import type { KvCalls } from "./kv-calls.js";
import { encodeKeys } from "./kv-encoding.js";
import type { KeyValue } from "./kv-types.js";

const RETRY_MS = 250;

export type Version = Pick<KeyValue, "key" | "modRevision">;

export interface Pace {
  /** Asks at this interval, instead of letting the node hold the question. */
  readonly pollMs?: number;
  /** Every write to the store ends a held question, so the pause between two grows to this while the store is busy. */
  readonly maxPauseMs?: number;
}

/**
 * Resolves once a key has changed, reading the store from `index` on. Unlike a watch it needs no history, and it goes
 * on by polling while the node is at its limit of subscriptions.
 */
export async function untilChanged(
  calls: KvCalls,
  { key, modRevision }: Version,
  index: number,
  signal: AbortSignal,
  { pollMs = 0, maxPauseMs = 0 }: Pace,
): Promise<void> {
  const { runtime } = calls.channel;
  const range = { keys: encodeKeys(key), limit: 1, revision: 0 };
  for (let atLeast = index, waitFrom = 0, pauseMs = pollMs; ; ) {
    if (pauseMs > 0) await sleep(runtime, pauseMs, signal);
    const askedAtMs = runtime.nowMs();
    try {
      const reply = await calls.query({ range }, { signal, timeoutMs: Infinity, consistency: { atLeast } }, waitFrom);
      const { revision, responses = [] } = reply.answer;
      if (revision >= modRevision && responses[0]?.pairs?.[0]?.modRevision !== modRevision) return;
      const wasQuiet = runtime.nowMs() - askedAtMs > maxPauseMs;
      pauseMs = pollMs || (wasQuiet || !waitFrom ? 0 : Math.min(pauseMs + 2, maxPauseMs));
      atLeast = reply.index;
      waitFrom = pollMs ? 0 : atLeast + 1;
    } catch (error) {
      if (!(error instanceof OverloadedError)) throw error;
      [waitFrom, pauseMs] = [0, RETRY_MS];
    }
  }
}
