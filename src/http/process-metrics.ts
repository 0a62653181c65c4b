import { collectDefaultMetrics, Registry } from "prom-client";

/** The default of 10 ms would wake an idle process a hundred times a second. */
const EVENT_LOOP_SAMPLE_MS = 100;

const LEFT_OUT = [
  // These gauges are named like counters, which Prometheus's linter refuses. Each is the sum of another metric.
  "nodejs_active_handles_total",
  "nodejs_active_requests_total",
  "nodejs_active_resources_total",
  // These have no true value when two scrapes come within one sample.
  "nodejs_eventloop_lag_min_seconds",
  "nodejs_eventloop_lag_mean_seconds",
  "nodejs_eventloop_lag_stddev_seconds",
];

let shared: Registry | undefined;

/** prom-client's default metrics. Their monitors cannot be stopped, so a process starts them once for all its nodes. */
export function processMetrics(): Registry {
  if (!shared) {
    shared = new Registry();
    collectDefaultMetrics({ register: shared, eventLoopMonitoringPrecision: EVENT_LOOP_SAMPLE_MS });
    for (const name of LEFT_OUT) shared.removeSingleMetric(name);
  }
  return shared;
}
