import { at } from "../common/assert.js";
import { Heap, type HeapItem } from "../common/heap.js";
import type { Channel } from "./channel.js";
import { RejectedError } from "./errors.js";
import type { Renewals } from "./renewals.js";

/** Renewals overlap, so that a slow link does not space them out. This bounds those of one lease during a stall. */
const MAX_OPEN_RENEWALS = 8;
/** Renewals are brought forward to a multiple of this time, so that they fall due together. */
const SLOT_MS = 64;
/** After a stall every lease is due at once. Renewing at most this many spreads them out again. */
const MAX_RENEWALS_PER_MS = 50;
const MIN_PAUSE_MS = 20;
export const MAX_TIMER_MS = 2 ** 30;

/** A lease that its client renews. */
export class KeptLease implements HeapItem {
  readonly id: number;
  readonly ttlMs: number;
  /** The lease cannot run out before this time: its time to live after the last confirmed renewal was sent. */
  safeUntilMs: number;
  openRenewals = 0;
  dueMs = 0;
  place = 0;

  readonly #ended = new AbortController();
  readonly #onStop: (lease: KeptLease) => void;

  constructor(id: number, ttlMs: number, askedAtMs: number, onStop: (lease: KeptLease) => void) {
    this.id = id;
    this.ttlMs = ttlMs;
    this.safeUntilMs = askedAtMs + ttlMs;
    this.#onStop = onStop;
  }

  /** Aborts when the renewals stop. */
  get signal(): AbortSignal {
    return this.#ended.signal;
  }

  confirm(sentAtMs: number): void {
    this.safeUntilMs = Math.max(this.safeUntilMs, sentAtMs + this.ttlMs);
  }

  stop(reason: unknown = new RejectedError(`Lease ${this.id} was revoked`, "LEASE_NOT_FOUND")): void {
    this.#onStop(this);
    this.#ended.abort(reason);
  }
}

/** Renews a client's leases, on one timer, until each ends or is stopped, or the client closes. */
export class LeaseKeeper {
  readonly #channel: Channel;
  readonly #renewals: Renewals;
  readonly #leases = new Heap<KeptLease>();
  #timer: { readonly atMs: number; readonly cancel: () => void } | undefined;

  constructor(channel: Channel, renewals: Renewals) {
    this.#channel = channel;
    this.#renewals = renewals;
  }

  /** `askedAtMs` is when the grant was sent. */
  keep(id: number, ttlMs: number, askedAtMs: number): KeptLease {
    const { closed, runtime } = this.#channel;
    const lease = new KeptLease(id, ttlMs, askedAtMs, this.#drop);
    if (!this.#leases.first) closed.addEventListener("abort", this.#stopAll);
    this.#schedule(lease, runtime.nowMs());
    this.#wakeBy(lease.dueMs);
    if (closed.aborted) this.#stopAll();
    return lease;
  }

  async renewNow(lease: KeptLease, signal: AbortSignal): Promise<void> {
    const sentAtMs = this.#channel.runtime.nowMs();
    await this.#renewals.renew(lease.id, { signal });
    lease.confirm(sentAtMs);
  }

  /** A keeper without leases leaves no timer and no listener behind. */
  readonly #drop = (lease: KeptLease): void => {
    this.#leases.delete(lease);
    if (this.#leases.first) return;
    this.#timer?.cancel();
    this.#timer = undefined;
    this.#channel.closed.removeEventListener("abort", this.#stopAll);
  };

  readonly #stopAll = (): void => {
    while (this.#leases.first) this.#leases.first.stop(this.#channel.closed.reason);
  };

  #schedule(lease: KeptLease, nowMs: number): void {
    lease.dueMs = Math.floor((nowMs + lease.ttlMs / 3) / SLOT_MS) * SLOT_MS;
    this.#leases.add(lease);
  }

  #wakeBy(atMs: number): void {
    if (this.#timer && this.#timer.atMs <= atMs) return;
    const { runtime } = this.#channel;
    const delayMs = Math.min(Math.max(Math.ceil(atMs - runtime.nowMs()), 0), MAX_TIMER_MS);
    this.#timer?.cancel();
    this.#timer = { atMs, cancel: runtime.after(delayMs, () => this.#renewDue(atMs)) };
  }

  #renewDue(plannedMs: number): void {
    const nowMs = this.#channel.runtime.nowMs();
    // A busy process wakes late, and must not fall behind for that.
    const limit = MAX_RENEWALS_PER_MS * (MIN_PAUSE_MS + Math.max(nowMs - plannedMs, 0));
    const due: KeptLease[] = [];
    for (const lease of this.#leases.takeDue(nowMs)) {
      this.#schedule(lease, nowMs);
      if (lease.openRenewals < MAX_OPEN_RENEWALS && due.push(lease) >= limit) break;
    }
    this.#timer = undefined;
    if (this.#leases.first)
      this.#wakeBy(Math.max(this.#leases.first.dueMs, nowMs + (due.length > 0 ? MIN_PAUSE_MS : 0)));
    const ids = due.map(({ id }) => id);
    for (const [place, outcome] of this.#renewals.renewAll(ids, {}).entries())
      void track(at(due, place), outcome, nowMs);
  }
}

async function track(lease: KeptLease, renewal: Promise<void>, sentAtMs: number): Promise<void> {
  lease.openRenewals++;
  try {
    await renewal;
    lease.confirm(sentAtMs);
  } catch (error) {
    if (error instanceof RejectedError) lease.stop(error);
  }
  lease.openRenewals--;
}

/** For a revocation: a lease that has ended already is as good as revoked. */
export function unlessEnded(error: unknown): void {
  if (!(error instanceof RejectedError)) throw error;
}
