import { lagOf } from "./picture.js";

export const WINDOW_MS = 60_000;
/** Rates are taken over about this long, or a slow trickle of appends would look like spikes. */
const SMOOTH_MS = 2000;

/** The last minute, worked out from the totals in each status. The node itself keeps no history. */
export class History {
  points = [];
  #recent = [];

  add(status, atMs) {
    const { commitIndex, timings } = status;
    // Totals that went back belong to a node that has restarted.
    this.#recent = this.#recent.filter(
      (old) => atMs - old.atMs <= 1.2 * SMOOTH_MS && old.commitIndex <= commitIndex && old.syncs <= timings.syncs,
    );
    const [since] = this.#recent;
    this.#recent.push({ atMs, commitIndex, ...timings });
    const mean = (total, count) =>
      since && timings[count] > since[count]
        ? (timings[total] - since[total]) / (timings[count] - since[count])
        : undefined;
    const throughput = since && (1000 * (commitIndex - since.commitIndex)) / (atMs - since.atMs);
    const lags = status.topology.flatMap((site) =>
      site.nodes.filter(({ up }) => up).map((node) => lagOf(node, site, throughput)),
    );
    this.#push({
      atMs,
      throughput,
      latency: mean("commitMs", "commits"),
      syncMs: mean("syncMs", "syncs"),
      lag: Math.max(0, ...lags),
    });
  }

  /** Leaves a gap in the curves. */
  miss(atMs) {
    this.#push({ atMs });
  }

  #push(point) {
    this.points = [...this.points.filter(({ atMs }) => point.atMs - atMs <= WINDOW_MS), point];
  }
}
