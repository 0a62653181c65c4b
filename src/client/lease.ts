import { RejectedError } from "./errors.js";
import type { KvCalls } from "./kv-calls.js";

/** Renewals overlap, so that a slow link does not space them out. This bounds them during a stall. */
const MAX_OPEN_RENEWALS = 8;
export const MAX_TIMER_MS = 2 ** 30;

/** Renews a lease until it ends, is stopped, or the client closes. */
export class LeaseRenewer {
  readonly id: number;
  readonly ttlMs: number;
  /** The lease cannot run out before this time: its time to live after the last confirmed renewal was sent. */
  safeUntilMs: number;

  readonly #calls: KvCalls;
  readonly #ended = new AbortController();
  #open = 0;
  #cancelTimer = () => {};

  /** `askedAtMs` is when the grant was sent. */
  constructor(calls: KvCalls, id: number, ttlMs: number, askedAtMs: number) {
    const { closed } = calls.channel;
    this.id = id;
    this.ttlMs = ttlMs;
    this.safeUntilMs = askedAtMs + ttlMs;
    this.#calls = calls;
    this.#renewLater();
    closed.addEventListener("abort", () => this.stop(closed.reason), { signal: this.signal });
    if (closed.aborted) this.stop(closed.reason);
  }

  /** Aborts when the renewals stop. */
  get signal(): AbortSignal {
    return this.#ended.signal;
  }

  async renew(signal?: AbortSignal): Promise<void> {
    const sentAtMs = this.#calls.channel.runtime.nowMs();
    await this.#calls.submit({ renew: this.id }, { signal }, true);
    this.safeUntilMs = Math.max(this.safeUntilMs, sentAtMs + this.ttlMs);
  }

  stop(reason: unknown = new RejectedError(`Lease ${this.id} was revoked`, "LEASE_NOT_FOUND")): void {
    this.#cancelTimer();
    this.#ended.abort(reason);
  }

  #renewLater(): void {
    this.#cancelTimer = this.#calls.channel.runtime.after(Math.min(this.ttlMs / 3, MAX_TIMER_MS), async () => {
      this.#renewLater();
      if (this.#open >= MAX_OPEN_RENEWALS) return;
      this.#open++;
      await this.renew().catch((error: unknown) => error instanceof RejectedError && this.stop(error));
      this.#open--;
    });
  }
}

/** For a revocation: a lease that has ended already is as good as revoked. */
export function unlessEnded(error: unknown): void {
  if (!(error instanceof RejectedError)) throw error;
}
