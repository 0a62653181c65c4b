import { OverloadedError } from "../client/errors.js";
import { KiB, MiB } from "../common/units.js";

/** The limits that no setting changes. docs/http.md states them. */
export const LIMITS = {
  jsonBytes: 4 * MiB,
  /** Room for a range between two keys of the greatest length, with every byte escaped. */
  headerBytes: 64 * KiB,
  requestBytesInFlight: 64 * MiB,
  replyBytesInFlight: 128 * MiB,
  /** What a call counts for besides its body, so that the same budget bounds the number of calls. */
  callBytes: 4 * KiB,
  pipelinedRequests: 16,
  /** Connections past `limits.connections` that are accepted only to be told why they are refused. */
  spareConnections: 64,
  pageEntries: 10_000,
  pageBytes: 1 * MiB,
  idempotencyKeyLength: 255,
  headersMs: 5000,
  requestMs: 60_000,
  callMs: 60_000,
  /** Longer than most load balancers keep an idle connection, so that they are the ones to close it. */
  idleMs: 65_000,
  stalledMs: 120_000,
} as const;

/** A bounded amount of something that requests share. */
export class Budget {
  readonly #limit: number;
  readonly #refusal: string;
  #used = 0;

  constructor(limit: number, refusal: string) {
    this.#limit = limit;
    this.#refusal = refusal;
  }

  get used(): number {
    return this.#used;
  }

  /** Throws `OverloadedError` unless there is room for `amount`. */
  check(amount: number): void {
    if (this.#used + amount > this.#limit) throw new OverloadedError(this.#refusal);
  }

  take(amount: number): void {
    this.check(amount);
    this.#used += amount;
  }

  give(amount: number): void {
    this.#used -= amount;
  }

  /** Counts `amount` until `ended` aborts, even past the limit. */
  hold(amount: number, ended: AbortSignal): void {
    if (ended.aborted) return;
    this.#used += amount;
    ended.addEventListener("abort", () => this.give(amount), { once: true });
  }
}

export type Budgets = Readonly<Record<"requests" | "replies" | "streams" | "watches", Budget>>;

export function createBudgets(subscriptions: number): Budgets {
  const bytes = (limit: number, what: string) =>
    new Budget(limit, `The node holds ${limit / MiB} MiB of ${what}, its limit`);
  return {
    requests: bytes(LIMITS.requestBytesInFlight, "open HTTP requests"),
    replies: bytes(LIMITS.replyBytesInFlight, "HTTP replies that are not yet read"),
    streams: new Budget(subscriptions, `The node has ${subscriptions} event streams, its limits.subscriptions`),
    // Only counted: `limits.watches` bounds these together with those of the client port.
    watches: new Budget(Infinity, ""),
  };
}
