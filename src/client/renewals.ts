import { onAbort } from "../common/abort.js";
import { at } from "../common/assert.js";
import { chunks } from "../common/collections.js";
import { MAX_LEASES_PER_CALL } from "../kv/lease-messages.js";
import { NotAppendedError, OutcomeUnknownError, RejectedError } from "./errors.js";
import type { Fallback } from "./fallback.js";
import type { KvCalls } from "./kv-calls.js";
import { submitLease } from "./lease-wire.js";
import type { CallOptions } from "./types.js";

/** The longest that a renewal waits for others to share its entry. */
const GATHER_MS = 5;
/** The most that a command's header, and each id in it, can take. */
const HEADER_BYTES = 8;
const ID_BYTES = 8;

interface Waiter {
  readonly id: number;
  readonly signal: AbortSignal | undefined;
  readonly resolve: () => void;
  readonly reject: (error: unknown) => void;
  isSent: boolean;
}

/** Lets the renewals of many leases share an entry. Each has its own outcome. */
export class Renewals {
  readonly #calls: KvCalls;
  readonly #fallback: Fallback;
  /** By time-out. Renewals gather only while another is open, so a closing client waits for them too. */
  readonly #gathered = new Map<number | undefined, Waiter[]>();
  #open = 0;
  #cancelFlush: (() => void) | undefined;

  constructor(calls: KvCalls, fallback: Fallback) {
    this.#calls = calls;
    this.#fallback = fallback;
  }

  /** A lone renewal goes at once. */
  renew(id: number, { signal, timeoutMs }: CallOptions): Promise<void> {
    if (this.#open === 0) return this.#whileOpen(this.#renewAlone(id, { signal, timeoutMs }));
    let stopListening: (() => void) | undefined;
    return new Promise<void>((resolve, reject) => {
      const waiter = { id, signal, resolve, reject, isSent: false };
      const abort = () => reject(abortedError(waiter));
      if (signal?.aborted) return abort();
      stopListening = signal && onAbort(signal, abort);
      const gathered = this.#gathered.get(timeoutMs) ?? [];
      gathered.push(waiter);
      this.#gathered.set(timeoutMs, gathered);
      this.#cancelFlush ??= this.#calls.channel.runtime.after(GATHER_MS, () => this.#flush());
    }).finally(() => stopListening?.());
  }

  /** Renews all these leases at once. Returns the outcome for each. */
  renewAll(ids: readonly number[], options: CallOptions): Promise<void>[] {
    const fitting = Math.max(Math.floor((this.#calls.channel.maxEntryBytes - HEADER_BYTES) / ID_BYTES), 1);
    return chunks(ids, Math.min(fitting, MAX_LEASES_PER_CALL)).flatMap((renew) => {
      if (renew.length === 1) return renew.map((id) => this.#renewAlone(id, options));
      const shared = this.#fallback.attempt(
        async () => new Set((await submitLease(this.#calls, { renew }, options, true)).missing),
      );
      return renew.map(async (id) => {
        const missing = await shared;
        if (!missing) await this.#renewAlone(id, options);
        else if (missing.has(id))
          throw new RejectedError(`Lease ${id} has expired, was revoked, or never existed`, "LEASE_NOT_FOUND");
      });
    });
  }

  async #renewAlone(id: number, options: CallOptions): Promise<void> {
    await this.#calls.submit({ renew: id }, options, true);
  }

  #flush(): void {
    this.#cancelFlush?.();
    this.#cancelFlush = undefined;
    for (const [timeoutMs, gathered] of this.#gathered) {
      const waiters = gathered.filter(({ signal }) => !signal?.aborted);
      const ids = waiters.map(({ id }) => id);
      const settled = this.renewAll(ids, { timeoutMs }).map((outcome, place) => {
        const waiter = at(waiters, place);
        waiter.isSent = true;
        return outcome.then(waiter.resolve, waiter.reject);
      });
      void this.#whileOpen(Promise.all(settled));
    }
    this.#gathered.clear();
  }

  async #whileOpen(renewing: Promise<unknown>): Promise<void> {
    this.#open++;
    await renewing.finally(() => {
      this.#open--;
      this.#flush();
    });
  }
}

/** The errors of an append that is aborted. */
function abortedError({ isSent, signal }: Waiter): Error {
  const options = { cause: signal?.reason };
  return isSent
    ? new OutcomeUnknownError("The renewal was aborted; it may yet take effect", options)
    : new NotAppendedError("ABORTED", "The renewal was aborted; nothing was appended", options);
}
