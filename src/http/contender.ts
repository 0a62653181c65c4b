import { MenciusError, RejectedError } from "../client/errors.js";
import { Fallback } from "../client/fallback.js";
import { changesAfter } from "../client/key-change.js";
import type { KvCalls } from "../client/kv-calls.js";
import type { KeyValue, Kv, Written } from "../client/kv-types.js";
import type { ClaimKind } from "../client/lock-claim.js";
import { LockQueue } from "../client/lock-queue.js";
import type { CallOptions, ReadOptions } from "../client/types.js";
import { quote } from "../common/text.js";
import { orderedKey } from "../kv/lock-keys.js";
import { bytesOf, keyOf } from "../state/keys.js";

/**
 * A place in the queue of a lock or an election, on a lease that the caller renews. The name and the token say all
 * about it. So no node keeps anything between requests, and a waiter that moves to another node keeps its place.
 */
export class Contender {
  readonly key: Buffer;
  readonly token: number;
  readonly #calls: KvCalls;
  readonly #kind: ClaimKind;
  readonly #queue: LockQueue;

  constructor(calls: KvCalls, kind: ClaimKind, name: string, token: number) {
    this.key = bytesOf(orderedKey(keyOf(Buffer.from(name)), token));
    this.token = token;
    this.#calls = calls;
    this.#kind = kind;
    this.#queue = new LockQueue(name, calls, new Fallback(calls.channel.runtime));
  }

  /** Resolves once no contender is ahead. `waitMs` starts after the first look at the queue, so 0 asks only that. */
  async waitForTurn(waitMs: number, options: CallOptions): Promise<void> {
    let view = await this.#read(options);
    let isLate = waitMs === 0;
    let wake = new AbortController();
    const timer = setTimeout(() => {
      isLate = true;
      wake.abort();
    }, waitMs);
    try {
      while (view.ahead) {
        if (isLate) throw this.#timeoutError(waitMs);
        wake = new AbortController();
        const signal = AbortSignal.any(options.signal ? [options.signal, wake.signal] : [wake.signal]);
        const deletions = [
          this.#deletionOf(view.ahead.key, view.revision, signal),
          this.#deletionOf(this.key, view.revision, signal),
        ];
        try {
          await Promise.race(deletions);
        } catch (error) {
          if (!isLate) throw error;
        } finally {
          wake.abort();
        }
        // Not a read of what this node has: one that is cut off must not hand out a lock.
        view = await this.#read(options);
      }
    } finally {
      clearTimeout(timer);
    }
  }

  async proclaim(writer: Kv, value: Uint8Array, options: CallOptions): Promise<Written> {
    const { key, token } = this;
    // A contender that is gone is left to the transaction, where a repeated request gets its first outcome.
    const { ahead } = await this.#queue.read(options, key);
    if (!ahead) {
      const compare = [
        { key, op: "=", createRevision: token },
        { key, op: ">", lease: 0 },
      ] as const;
      const success = [{ put: key, value, keepLease: true }];
      const { succeeded, revision, index } = await writer.txn({ compare, success }, options);
      if (succeeded) return { revision, index };
    }
    throw new RejectedError(`The token ${token} does not lead the ${this.#subject}`, "NOT_LEADER");
  }

  async #read(options: ReadOptions) {
    const view = await this.#queue.read(options, this.key);
    if (this.#isIntact(view.contender)) return view;
    const why = "it has left, its lease ended, or its key was deleted or overwritten";
    throw new RejectedError(`The token ${this.token} has no claim to the ${this.#subject}: ${why}`, "LEASE_NOT_FOUND");
  }

  async #deletionOf(key: Uint8Array, revision: number, signal: AbortSignal): Promise<void> {
    for await (const _ of changesAfter(this.#calls, key, revision, { signal, only: "delete" })) break;
  }

  #isIntact(own: KeyValue | undefined): boolean {
    if (!own?.lease) return false;
    return (this.#kind === "lock" ? own.modRevision : own.createRevision) === this.token;
  }

  get #subject(): string {
    return `${this.#kind} ${quote(this.#queue.name)}`;
  }

  #timeoutError(waitMs: number): Error {
    const what = `The token ${this.token} has not won the ${this.#subject} after ${waitMs} ms`;
    return new MenciusError("LOCK_TIMEOUT", `${what}; it keeps its place, so wait again or leave`);
  }
}
