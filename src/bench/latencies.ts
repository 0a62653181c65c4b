import { createHistogram } from "node:perf_hooks";

export interface LatencyMs {
  readonly mean: number;
  readonly p50: number;
  readonly p90: number;
  readonly p99: number;
  readonly p999: number;
  readonly max: number;
}

/** A histogram of latencies, exact to three digits. */
export class Latencies {
  readonly #microseconds = createHistogram();

  static merge(parts: readonly Latencies[]): Latencies {
    const all = new Latencies();
    for (const part of parts) all.#microseconds.add(part.#microseconds);
    return all;
  }

  get count(): number {
    return this.#microseconds.count;
  }

  record(latencyMs: number): void {
    this.#microseconds.record(Math.max(1, Math.round(latencyMs * 1000)));
  }

  /** Null if nothing was recorded. */
  summary(): LatencyMs | null {
    const histogram = this.#microseconds;
    if (histogram.count === 0) return null;
    const at = (percentile: number) => histogram.percentile(percentile) / 1000;
    return {
      mean: Math.round(histogram.mean) / 1000,
      p50: at(50),
      p90: at(90),
      p99: at(99),
      p999: at(99.9),
      max: at(100),
    };
  }
}
