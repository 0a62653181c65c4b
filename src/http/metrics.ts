import { Counter, Gauge, Histogram, Registry } from "prom-client";
import type { HttpParts } from "./parts.js";
import { processMetrics } from "./process-metrics.js";
import { SERIES, type Sources } from "./series.js";
import { addStoreMetrics } from "./store-metrics.js";

const COMMIT_BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5, 1, 2.5, 5, 10];
const SYNC_BUCKETS = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5];

/** Running totals, from which the status page works out means over any interval. */
export interface Timings {
  commits: number;
  commitMs: number;
  syncs: number;
  syncMs: number;
}

type HttpSources = Pick<Sources, "connections" | "budgets">;

/** One node's metrics. All but the histograms and the request counts are read at the scrape, so idling costs little. */
export class Metrics {
  readonly timings: Timings = { commits: 0, commitMs: 0, syncs: 0, syncMs: 0 };

  /** Not the global one, as several nodes may share a process. */
  readonly #registry = Registry.merge([processMetrics()]);
  readonly #requests: Counter<"route" | "status">;
  readonly #refresh: () => void;

  constructor(parts: HttpParts, http: HttpSources) {
    const registers = [this.#registry];
    const { cluster, site, node } = parts.status();
    this.#registry.setDefaultLabels({ cluster, site, node });
    this.#requests = new Counter({
      name: "mencius_http_requests_total",
      help: "HTTP requests answered.",
      labelNames: ["route", "status"],
      registers,
    });

    const commits = new Histogram({
      name: "mencius_commit_latency_seconds",
      help: "Time from taking an append to its place in the stream, for a sample of this node's appends.",
      buckets: COMMIT_BUCKETS,
      registers,
    });
    parts.telemetry.onCommit = (latencyMs) => {
      commits.observe(latencyMs / 1000);
      this.timings.commits++;
      this.timings.commitMs += latencyMs;
    };
    const syncs = new Histogram({
      name: "mencius_sync_duration_seconds",
      help: "Duration of synced writes to the log.",
      buckets: SYNC_BUCKETS,
      registers,
    });
    parts.telemetry.onSync = (durationMs) => {
      syncs.observe(durationMs / 1000);
      this.timings.syncs++;
      this.timings.syncMs += durationMs;
    };

    addStoreMetrics(this.#registry, parts.channel);

    const polled = SERIES.map(({ name, help, labelNames = [], read }) => {
      const options = { name, help, labelNames, registers };
      return { metric: name.endsWith("_total") ? new Counter(options) : new Gauge(options), read };
    });
    this.#refresh = () => {
      const sources = { ...parts, ...http, status: parts.status() };
      for (const { metric, read } of polled) {
        const samples = read(sources);
        metric.reset();
        if (typeof samples !== "object") metric.inc(Number(samples));
        else for (const [labels, value] of samples) metric.inc(labels, Number(value));
      }
    };
  }

  countRequest(route: string, status: number): void {
    this.#requests.inc({ route, status });
  }

  async scrape(): Promise<{ type: string; content: string }> {
    this.#refresh();
    return { type: this.#registry.contentType, content: await this.#registry.metrics() };
  }
}
