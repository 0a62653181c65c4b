import { at } from "../common/assert.js";
import { times } from "../common/collections.js";
import { messageOf } from "../common/text.js";
import { Latencies, type LatencyMs } from "./latencies.js";

export interface Failures {
  readonly code: string;
  /** The message of the first. */
  readonly message: string;
  count: number;
}

export interface LoadResult {
  /** The length of the measured window. */
  readonly seconds: number;
  /** Acknowledgements that came within the window. */
  readonly acknowledged: number;
  readonly perSecond: number;
  /** With those of the warm-up, and those that came after the window. */
  readonly acknowledgedInAll: number;
  /** Of the writes that were due within the window, however late they ended. Null if none succeeded. */
  readonly latencyMs: LatencyMs | null;
  readonly groupLatencyMs: readonly (LatencyMs | null)[];
  /** With those of the warm-up. */
  readonly failed: number;
  readonly failures: readonly Failures[];
}

/** What happened since the last report. */
export interface Progress {
  readonly elapsedMs: number;
  readonly warmingUp: boolean;
  readonly perSecond: number;
  readonly latencyMs: LatencyMs | null;
  /** Since the start. */
  readonly failed: number;
}

/** Counts the outcomes of one run of a load. */
export class Tally {
  readonly startMs = performance.now();
  /** Where the measured window ends. Moved forward if the run is cut short. */
  endMs: number;
  readonly #fromMs: number;
  readonly #groups: Latencies[];
  readonly #failures = new Map<string, Failures>();
  #recent = { sinceMs: this.startMs, latencies: new Latencies() };
  #acknowledged = 0;
  #acknowledgedInAll = 0;
  #failed = 0;

  constructor(groups: number, warmUpMs: number, durationMs: number) {
    this.#groups = times(groups, () => new Latencies());
    this.#fromMs = this.startMs + warmUpMs;
    this.endMs = this.#fromMs + durationMs;
  }

  succeed(group: number, dueMs: number, nowMs: number): void {
    this.#acknowledgedInAll++;
    if (nowMs >= this.#fromMs && nowMs < this.endMs) this.#acknowledged++;
    if (dueMs >= this.#fromMs) at(this.#groups, group).record(nowMs - dueMs);
    this.#recent.latencies.record(nowMs - dueMs);
  }

  fail(error: unknown, count = 1): void {
    const code = error instanceof Error ? String("code" in error ? error.code : error.name) : "UNKNOWN";
    const failures = this.#failures.get(code) ?? { code, message: messageOf(error), count: 0 };
    this.#failures.set(code, failures);
    failures.count += count;
    this.#failed += count;
  }

  progress(): Progress {
    const nowMs = performance.now();
    const { sinceMs, latencies } = this.#recent;
    this.#recent = { sinceMs: nowMs, latencies: new Latencies() };
    return {
      elapsedMs: nowMs - this.startMs,
      warmingUp: (sinceMs + nowMs) / 2 < this.#fromMs,
      perSecond: (1000 * latencies.count) / (nowMs - sinceMs),
      latencyMs: latencies.summary(),
      failed: this.#failed,
    };
  }

  result(): LoadResult {
    const seconds = Math.max(0, Math.round(this.endMs - this.#fromMs)) / 1000;
    return {
      seconds,
      acknowledged: this.#acknowledged,
      perSecond: seconds > 0 ? this.#acknowledged / seconds : 0,
      acknowledgedInAll: this.#acknowledgedInAll,
      latencyMs: Latencies.merge(this.#groups).summary(),
      groupLatencyMs: this.#groups.map((group) => group.summary()),
      failed: this.#failed,
      failures: [...this.#failures.values()],
    };
  }
}
