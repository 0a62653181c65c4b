/** What a node measures of itself. Totals count from its start. */
export class Telemetry {
  readonly sentBytes = { lan: 0, wan: 0 };
  readonly receivedBytes = { lan: 0, wan: 0, client: 0 };
  /** Calls and connections turned away at a limit, or for lack of a right. */
  readonly refusals = { overloaded: 0, denied: 0 };
  /** Client connections heard from in the last few seconds. */
  connections = 0;
  /** Subscriptions that are waiting for news, and such watches of clients of the first release. */
  subscriptions = 0;
  /** As `limits.watches` counts them. */
  readonly watches = { count: 0 };
  /** The share of time that the event loop was not waiting for input, smoothed over a few calls of `measureLoad`. */
  loadPercent = 0;
  #usage = performance.eventLoopUtilization();

  /** Called for a sample of the requests that this node took, one at a time for each client, once they are in the stream. */
  onCommit: (latencyMs: number, entries: number) => void = () => {};
  /** Called after each synced write to the log. */
  onSync: (durationMs: number) => void = () => {};

  measureLoad(): void {
    const usage = performance.eventLoopUtilization();
    const { utilization } = performance.eventLoopUtilization(usage, this.#usage);
    this.#usage = usage;
    this.loadPercent = Math.round((this.loadPercent + 100 * (utilization || 0)) / 2);
  }
}
