import { quote } from "../common/text.js";
import { checkWhole } from "./arguments.js";
import { ClosedError, InvalidArgumentError, MenciusError } from "./errors.js";
import type { KvCalls } from "./kv-calls.js";
import type { LockOptions } from "./kv-types.js";
import { type LeaseKeeper, MAX_TIMER_MS } from "./lease.js";
import { Claim, type ClaimKind } from "./lock-claim.js";
import type { LockQueue, Place } from "./lock-queue.js";

/** What a contender asks for. */
export interface Bid {
  readonly kind: ClaimKind;
  readonly queue: LockQueue;
  readonly value: Uint8Array;
}

export interface Won extends Place {
  readonly claim: Claim;
}

/** One client's locks and campaigns. Each contender puts a key on its own lease, and waits until no older key is left. */
export class Locks {
  readonly #calls: KvCalls;
  readonly #upkeep: KvCalls;
  readonly #keeper: LeaseKeeper;
  readonly #waiting = new Map<AbortController, Promise<unknown>>();
  readonly #claims = new Set<Claim>();
  #isClosing = false;

  /** A closing client waits for what goes through `calls`, and not for `upkeep`. */
  constructor(calls: KvCalls, upkeep: KvCalls, keeper: LeaseKeeper) {
    this.#calls = calls;
    this.#upkeep = upkeep;
    this.#keeper = keeper;
  }

  async take(bid: Bid, { ttlMs = 10_000, timeoutMs = Infinity, signal }: LockOptions): Promise<Won> {
    checkWhole(ttlMs, "ttlMs", 1000);
    if (!(typeof timeoutMs === "number" && timeoutMs > 0)) throw new InvalidArgumentError("timeoutMs must be above 0");
    const stop = new AbortController();
    if (this.#isClosing) stop.abort(new ClosedError());
    const taking = this.#take(bid, ttlMs, AbortSignal.any(signal ? [signal, stop.signal] : [stop.signal]));
    const cancelTimeout = this.#after(timeoutMs, () => stop.abort(timeoutError(bid, timeoutMs)));
    this.#waiting.set(stop, Promise.allSettled([taking]));
    try {
      return await taking;
    } catch (error) {
      throw stop.signal.reason ?? error;
    } finally {
      cancelTimeout();
      this.#waiting.delete(stop);
    }
  }

  /** Fails the calls that wait for a lock, and all later ones. */
  async stopWaiting(): Promise<void> {
    this.#isClosing = true;
    for (const stop of this.#waiting.keys()) stop.abort(new ClosedError());
    await Promise.all(this.#waiting.values());
  }

  async releaseAll(): Promise<void> {
    await Promise.all([...this.#claims].map((claim) => claim.abandon(new ClosedError())));
  }

  async #take({ kind, queue, value }: Bid, ttlMs: number, signal: AbortSignal): Promise<Won> {
    const { runtime } = this.#calls.channel;
    const askedAtMs = runtime.nowMs();
    const { index: id } = await this.#upkeep.submit({ grantTtlMs: ttlMs }, { signal });
    const lease = this.#keeper.keep(id, ttlMs, askedAtMs);
    const onGone = () => this.#claims.delete(claim);
    const claim: Claim = new Claim({ kind, queue, lease, calls: this.#calls, upkeep: this.#upkeep, onGone });
    const waiting = AbortSignal.any([signal, lease.signal]);
    this.#claims.add(claim);
    try {
      const place = await claim.join(value, signal);
      await claim.waitForTurn(place, waiting);
      // A stall may have used up most of the lease.
      if (lease.safeUntilMs - runtime.nowMs() < ttlMs / 2) await this.#keeper.renewNow(lease, waiting);
      claim.hold();
      waiting.throwIfAborted();
      return { ...place, key: Buffer.from(place.key), claim };
    } catch (error) {
      void claim.abandon();
      throw error;
    }
  }

  /** Like the runtime's `after`, for a delay of any length. */
  #after(delayMs: number, action: () => void): () => void {
    if (delayMs === Infinity) return () => {};
    let cancel = this.#calls.channel.runtime.after(Math.min(delayMs, MAX_TIMER_MS), () => {
      if (delayMs > MAX_TIMER_MS) cancel = this.#after(delayMs - MAX_TIMER_MS, action);
      else action();
    });
    return () => cancel();
  }
}

function timeoutError({ kind, queue }: Bid, timeoutMs: number): Error {
  const what = `Timed out after ${timeoutMs} ms of waiting for the ${kind} ${quote(queue.name)}`;
  return new MenciusError("LOCK_TIMEOUT", `${what}; the claim is withdrawn`);
}
