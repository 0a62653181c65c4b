import { sleep } from "../common/clock.js";
import { quote } from "../common/text.js";
import { RejectedError, UnavailableError } from "./errors.js";
import { changesAfter } from "./key-change.js";
import type { KvCalls } from "./kv-calls.js";
import { encodeKeys } from "./kv-encoding.js";
import type { KeyValue } from "./kv-types.js";
import { type KeptLease, MAX_TIMER_MS, unlessEnded } from "./lease.js";
import type { LockQueue, Place, QueueView } from "./lock-queue.js";
import type { CallOptions } from "./types.js";

/** How long a release is given if nobody needs its outcome. After that the lease runs out by itself. */
const QUIET_RELEASE_MS = 2000;

/** A leader writes new values to its key. For a lock, any write to the key ends the claim. */
export type ClaimKind = "lock" | "election";

export interface ClaimParts {
  readonly kind: ClaimKind;
  readonly queue: LockQueue;
  readonly lease: KeptLease;
  /** A closing client waits for what goes through `calls`, and not for `upkeep`. */
  readonly calls: KvCalls;
  readonly upkeep: KvCalls;
  readonly onGone: () => void;
}

/** One contender's key and lease, from the grant until they are given up. */
export class Claim {
  readonly lease: KeptLease;
  readonly #parts: ClaimParts;
  #key: Buffer | undefined;
  #abandoning: Promise<void> | undefined;
  #isReleasing = false;
  #cancelTimer = () => {};

  constructor(parts: ClaimParts) {
    this.lease = parts.lease;
    this.#parts = parts;
  }

  /** Joins the queue. From then on the lease's signal aborts if the key is lost. */
  async join(value: Uint8Array, signal: AbortSignal): Promise<Place> {
    const place = await this.#parts.queue.join(this.lease.id, value, signal);
    this.#key = place.key;
    this.#untilLost(place).then(
      () => this.lease.stop(this.#lostError()),
      (error: unknown) => this.lease.stop(error),
    );
    return place;
  }

  /** No contender can get ahead of this one later, so it needs to hear only of the one just ahead. */
  async waitForTurn(place: Place, signal: AbortSignal): Promise<void> {
    const untilDeleted = async (key: Uint8Array, revision: number) => {
      for await (const _ of changesAfter(this.#parts.upkeep, key, revision, { signal, only: "delete" })) break;
    };
    if (place.ahead) await untilDeleted(place.ahead, place.token);
    for (;;) {
      const { contender, ahead, revision } = await this.#read(place, signal);
      if (!this.#isIntact(contender, place)) throw this.#lostError();
      if (!ahead) return;
      await untilDeleted(ahead.key, revision);
    }
  }

  /** From now on the lease's signal aborts as soon as another may hold the lock. */
  hold(): void {
    const { signal, ttlMs } = this.lease;
    const { runtime, closed } = this.#parts.calls.channel;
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
    this.#endUnlessRenewed();
  }

  async release(): Promise<void> {
    const isLost = this.lease.signal.aborted && !this.#isReleasing;
    if (isLost || this.#abandoning) return this.abandon();
    await this.#remove(this.#parts.calls, {});
    this.#abandoning ??= Promise.resolve();
  }

  /** Like `release`, but it takes a bounded time and never fails. */
  abandon(reason?: Error): Promise<void> {
    this.#abandoning ??= this.#remove(this.#parts.upkeep, { timeoutMs: QUIET_RELEASE_MS }, reason).catch(() => {});
    return this.#abandoning;
  }

  /** The key is deleted by name too, as an overwrite takes it off the lease. */
  async #remove(calls: KvCalls, options: CallOptions, reason?: Error): Promise<void> {
    this.#isReleasing = true;
    this.#cancelTimer();
    this.lease.stop(reason);
    const txn = this.#key && { compare: [], success: [{ remove: encodeKeys(this.#key) }], failure: [] };
    const revoking = calls.submit({ revoke: this.lease.id }, options).catch(unlessEnded);
    await Promise.all([revoking, txn && calls.submit({ txn }, options)]).finally(this.#parts.onGone);
  }

  async #untilLost(place: Place): Promise<void> {
    const { signal } = this.lease;
    for (let seen = place.token; ; ) {
      for await (const event of changesAfter(this.#parts.upkeep, place.key, seen, { signal })) {
        if (event.type === "delete" || !this.#isIntact(event, place)) return;
      }
      const { contender, revision } = await this.#read(place, signal);
      if (!this.#isIntact(contender, place)) return;
      seen = revision;
    }
  }

  /** Any node that has the key will do: one that lags can only show contenders that have left since. */
  #read({ key, index }: Place, signal: AbortSignal): Promise<QueueView> {
    return this.#parts.queue.read({ signal, timeoutMs: Infinity, consistency: { atLeast: index }, patient: true }, key);
  }

  #isIntact(own: KeyValue | undefined, { token }: Place): boolean {
    if (this.#parts.kind === "lock") return own?.modRevision === token;
    return own?.createRevision === token && own.lease === this.lease.id;
  }

  get #subject(): string {
    return `${this.#parts.kind} ${quote(this.#parts.queue.name)}`;
  }

  #lostError(): Error {
    const why = "its lease ended, or its key was deleted or overwritten";
    return new RejectedError(`The claim to the ${this.#subject} is gone: ${why}`, "LEASE_NOT_FOUND");
  }

  #endUnlessRenewed(): void {
    const { runtime } = this.#parts.calls.channel;
    const { safeUntilMs, ttlMs } = this.lease;
    const leftMs = safeUntilMs - runtime.nowMs();
    if (leftMs > 0) {
      this.#cancelTimer = runtime.after(Math.min(Math.ceil(leftMs), MAX_TIMER_MS), () => this.#endUnlessRenewed());
      return;
    }
    const why = `no renewal of its lease was confirmed for ${ttlMs} ms`;
    this.lease.stop(new UnavailableError(`The ${this.#subject} may be lost: ${why}`));
  }
}
