import { sleep } from "../common/clock.js";
import { quote } from "../common/text.js";
import { RejectedError, UnavailableError } from "./errors.js";
import { type Pace, untilChanged, type Version } from "./key-change.js";
import type { KvCalls } from "./kv-calls.js";
import { encodeKeys } from "./kv-encoding.js";
import { type LeaseRenewer, MAX_TIMER_MS, unlessEnded } from "./lease.js";
import type { CallOptions } from "./types.js";

/** How long a release is given if nobody needs its outcome. After that the lease runs out by itself. */
const QUIET_RELEASE_MS = 2000;
const MAX_HOLDER_PAUSE_MS = 100;

/** One contender's key and lease, from the grant until they are given up. */
export class Claim {
  readonly prefix: string;
  readonly key: Buffer;
  readonly #name: string;
  readonly #lease: LeaseRenewer;
  readonly #calls: KvCalls;
  readonly #upkeep: KvCalls;
  readonly #onGone: () => void;
  #abandoning: Promise<void> | undefined;
  #isReleasing = false;
  #cancelTimer = () => {};

  constructor(name: string, lease: LeaseRenewer, calls: KvCalls, upkeep: KvCalls, onGone: () => void) {
    // The zero byte keeps the contenders for "a" apart from those for "a/b".
    this.prefix = `${name}/\0`;
    this.key = Buffer.from(this.prefix + lease.id);
    this.#name = name;
    this.#lease = lease;
    this.#calls = calls;
    this.#upkeep = upkeep;
    this.#onGone = onGone;
  }

  /** From now on the lease's signal aborts as soon as another may hold the lock. */
  hold(own: Version, index: number): void {
    const { signal, ttlMs } = this.#lease;
    const { runtime, closed } = this.#calls.channel;
    signal.throwIfAborted();
    signal.addEventListener("abort", () => {
      this.#cancelTimer();
      if (this.#isReleasing || closed.aborted) return;
      // The holder gets time to stop its work. A key that was overwritten is off the lease, and would stay for ever.
      const waiting = new AbortController();
      this.#cancelTimer = () => waiting.abort();
      sleep(runtime, Math.min(ttlMs, MAX_TIMER_MS), AbortSignal.any([closed, waiting.signal])).then(
        () => this.abandon(),
        () => {},
      );
    });
    this.endOnChange(own, index, signal, { maxPauseMs: MAX_HOLDER_PAUSE_MS });
    this.#endUnlessRenewed();
  }

  endOnChange(own: Version, index: number, until: AbortSignal, pace: Pace): void {
    untilChanged(this.#upkeep, own, index, until, pace).then(
      () => this.#lease.stop(this.keyChanged()),
      (error: unknown) => until.aborted || this.#lease.stop(error),
    );
  }

  keyChanged(): Error {
    const why = "its lease ended, or its key was deleted or overwritten";
    return new RejectedError(`The claim to the lock ${quote(this.#name)} is gone: ${why}`, "LEASE_NOT_FOUND");
  }

  async release(): Promise<void> {
    const isLost = this.#lease.signal.aborted && !this.#isReleasing;
    if (isLost || this.#abandoning) return this.abandon();
    await this.#remove(this.#calls, {});
    this.#abandoning ??= Promise.resolve();
  }

  /** Like `release`, but it takes a bounded time and never fails. */
  abandon(reason?: Error): Promise<void> {
    this.#abandoning ??= this.#remove(this.#upkeep, { timeoutMs: QUIET_RELEASE_MS }, reason).catch(() => {});
    return this.#abandoning;
  }

  /** The key is deleted by name too, as an overwrite takes it off the lease. */
  async #remove(calls: KvCalls, options: CallOptions, reason?: Error): Promise<void> {
    this.#isReleasing = true;
    this.#cancelTimer();
    this.#lease.stop(reason);
    const txn = { compare: [], success: [{ remove: encodeKeys(this.key) }], failure: [] };
    const revoking = calls.submit({ revoke: this.#lease.id }, options).catch(unlessEnded);
    await Promise.all([revoking, calls.submit({ txn }, options)]).finally(this.#onGone);
  }

  #endUnlessRenewed(): void {
    const { runtime } = this.#calls.channel;
    const { safeUntilMs, ttlMs } = this.#lease;
    const leftMs = safeUntilMs - runtime.nowMs();
    if (leftMs > 0) {
      this.#cancelTimer = runtime.after(Math.min(Math.ceil(leftMs), MAX_TIMER_MS), () => this.#endUnlessRenewed());
      return;
    }
    const why = `no renewal of its lease was confirmed for ${ttlMs} ms`;
    this.#lease.stop(new UnavailableError(`The lock ${quote(this.#name)} may be lost: ${why}`));
  }
}
