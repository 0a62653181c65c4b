import { checkWhole } from "./arguments.js";
import { ClosedError, InvalidArgumentError } from "./errors.js";
import { untilChanged, type Version } from "./key-change.js";
import type { KvCalls } from "./kv-calls.js";
import type { KeyValue, KvKeys, Lock, LockOptions } from "./kv-types.js";
import { LeaseRenewer } from "./lease.js";
import { Claim } from "./lock-claim.js";

const WAITER_POLL_MS = 1000;

/** One client's locks. Each contender puts a key on its own lease, and waits until no older key is left. */
export class Locks {
  readonly #kv: KvKeys;
  readonly #calls: KvCalls;
  readonly #upkeep: KvCalls;
  readonly #waiting = new Map<AbortController, Promise<unknown>>();
  readonly #claims = new Set<Claim>();
  #isClosing = false;

  /** A closing client waits for what goes through `calls`, and not for `upkeep`. */
  constructor(kv: KvKeys, calls: KvCalls, upkeep: KvCalls) {
    this.#kv = kv;
    this.#calls = calls;
    this.#upkeep = upkeep;
  }

  async take(name: string, { ttlMs = 10_000, signal }: LockOptions): Promise<Lock> {
    if (typeof name !== "string" || !name) throw new InvalidArgumentError("A lock needs a name");
    checkWhole(ttlMs, "ttlMs", 1000);
    const closing = new AbortController();
    if (this.#isClosing) closing.abort(new ClosedError());
    const taking = this.#take(name, ttlMs, AbortSignal.any(signal ? [signal, closing.signal] : [closing.signal]));
    this.#waiting.set(closing, Promise.allSettled([taking]));
    try {
      return await taking;
    } catch (error) {
      throw closing.signal.reason ?? error;
    } finally {
      this.#waiting.delete(closing);
    }
  }

  /** Fails the calls that wait for a lock, and all later ones. */
  async stopWaiting(): Promise<void> {
    this.#isClosing = true;
    for (const closing of this.#waiting.keys()) closing.abort(new ClosedError());
    await Promise.all(this.#waiting.values());
  }

  async releaseAll(): Promise<void> {
    await Promise.all([...this.#claims].map((claim) => claim.abandon(new ClosedError())));
  }

  async #take(name: string, ttlMs: number, signal: AbortSignal): Promise<Lock> {
    const { runtime } = this.#calls.channel;
    const askedAtMs = runtime.nowMs();
    const { index: id } = await this.#upkeep.submit({ grantTtlMs: ttlMs }, { signal });
    const lease = new LeaseRenewer(this.#upkeep, id, ttlMs, askedAtMs);
    const claim = new Claim(name, lease, this.#calls, this.#upkeep, () => this.#claims.delete(claim));
    const waiting = AbortSignal.any([signal, lease.signal]);
    this.#claims.add(claim);
    try {
      const { revision: token, index } = await this.#kv.put(claim.key, "", { lease: id, signal });
      const own = { key: claim.key, modRevision: token };
      await this.#waitForTurn(claim, own, index, waiting);
      // A stall may have used up most of the lease.
      if (lease.safeUntilMs - runtime.nowMs() < ttlMs / 2) await lease.renew(waiting);
      claim.hold(own, index);
      waiting.throwIfAborted();
      return { token, key: Buffer.from(claim.key), signal: lease.signal, release: () => claim.release() };
    } catch (error) {
      void claim.abandon();
      throw error;
    }
  }

  async #waitForTurn(claim: Claim, own: Version, index: number, signal: AbortSignal): Promise<void> {
    const served = new AbortController();
    // Polled, so that a waiter takes up only one of the node's subscriptions.
    claim.endOnChange(own, index, served.signal, { pollMs: WAITER_POLL_MS });
    try {
      for (;;) {
        const contenders: KeyValue[] = [];
        for await (const contender of this.#kv.scan({ prefix: claim.prefix }, { signal })) contenders.push(contender);
        if (!contenders.some(({ key, modRevision }) => claim.key.equals(key) && modRevision === own.modRevision))
          throw claim.keyChanged();
        const older = contenders.filter(({ createRevision }) => createRevision < own.modRevision);
        const ahead = older.sort((a, b) => b.createRevision - a.createRevision)[0];
        if (!ahead) return;
        await untilChanged(this.#upkeep, ahead, index, signal, {});
      }
    } finally {
      served.abort();
    }
  }
}
