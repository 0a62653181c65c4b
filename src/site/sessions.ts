import type { Rules } from "../membership/rules.js";
import { type AddressedReceipt, Outcome, type Request } from "./requests.js";

// These limits steer the site log's meaning, so they are part of the rules and not settings.
const MAX_SESSIONS = 65_536;
/** Past this, new clients wait. So the table always has sessions that it may forget. */
const MAX_PENDING_SESSIONS = MAX_SESSIONS / 2;
export const SESSION_LIFETIME_MS = 600_000;

/** A request that was taken and whose client may still ask about it. */
interface Taken {
  readonly sequence: number;
  outcome: Outcome;
  /** The site's batch that carries the request, and its first entry's place there. */
  readonly batch: number;
  readonly offset: number;
  index: number;
}

export interface Session {
  readonly client: string;
  next: number;
  /** When the session was last used, as a position in the site log and in logged time. */
  position: number;
  timeMs: number;
  taken: Taken[];
  /** For an idempotency key: the last refusal, and its position. It answers every attempt that began before. */
  refusal?: Outcome;
  refusedAt?: number;
}

/**
 * Lets each request into the site's lane once, and in its client's order. A client stays with one site,
 * so this is done here, before a repeat can cost WAN bytes.
 */
export class Sessions {
  /** No forgotten session had a request taken after this position. */
  expiredThrough: number;
  /** The clients whose sessions changed or ended since this was last cleared. */
  readonly changed = new Set<string>();

  /** Least recently used first. */
  readonly #sessions = new Map<string, Session>();
  readonly #unmerged = new Map<number, { readonly client: string; readonly taken: Taken }[]>();
  /** The clients with a request that is logged and not yet in the stream. */
  readonly #pending = new Set<string>();
  #rules: Rules;
  #position = 0;
  #timeMs = 0;

  constructor(saved: readonly Session[], expiredThrough: number, rules: Rules) {
    this.expiredThrough = expiredThrough;
    this.#rules = rules;
    for (const session of saved.toSorted((a, b) => a.position - b.position)) {
      this.#sessions.set(session.client, session);
      for (const taken of session.taken) this.#awaitMerge(session.client, taken);
      if (isPending(session)) this.#pending.add(session.client);
    }
  }

  /** Moves on to the next value of the site log. `timeMs` is logged time. */
  advance(position: number, timeMs: number, rules: Rules): void {
    this.#position = position;
    this.#timeMs = timeMs;
    this.#rules = rules;
  }

  get(client: string): Session | undefined {
    return this.#sessions.get(client);
  }

  /** The answer that the site log already holds for a request; "new" if it has none; "stale" if none is wanted. */
  lookUp({ client, sequence, since }: Request): AddressedReceipt | "new" | "stale" {
    const session = this.#sessions.get(client);
    // Had the request been taken, that was after `since`, and forgetting it would have moved `expiredThrough`.
    if (!session?.taken.length && since < this.expiredThrough)
      return { client, sequence, outcome: Outcome.expired, index: 0 };
    if (!session) return "new";
    const { refusal, refusedAt = 0 } = session;
    if (sequence >= session.next && refusal && since < refusedAt)
      return { client, sequence, outcome: refusal, index: refusedAt };
    if (sequence >= session.next) return "new";
    const taken = session.taken.find((candidate) => candidate.sequence === sequence);
    return taken ? receipt(client, taken) : "stale";
  }

  /**
   * Takes a new request if it is its client's next, to go into that batch at that offset. The outcome is `logged`
   * exactly when its entries go in.
   */
  take(request: Request, batch: number, offset: number): AddressedReceipt {
    const { client, sequence, floor, keyed, refusal } = request;
    const known = this.#sessions.get(client);
    const session = known ?? { client, next: floor, position: 0, timeMs: 0, taken: [] };
    const isFull = !known && this.#rules.keepsPendingSessions && this.#pending.size >= MAX_PENDING_SESSIONS;
    if (isFull || sequence > Math.max(session.next, floor))
      return { client, sequence, outcome: Outcome.retry, index: 0 };
    if (keyed && refusal) return { client, sequence, outcome: refusal, index: this.#refuseKey(session, refusal) };

    const taken = { sequence, outcome: refusal ?? Outcome.logged, batch, offset, index: 0 };
    while (session.taken[0] && session.taken[0].sequence < floor) session.taken.shift();
    session.taken.push(taken);
    session.next = sequence + 1;
    if (!refusal || isPending(session)) this.#pending.add(client);
    else this.#pending.delete(client);
    this.#touch(session);
    this.#awaitMerge(client, taken);
    return receipt(client, taken);
  }

  /** Notes that one of the site's batches entered the stream at `index`. */
  merged(batch: number, index: number): AddressedReceipt[] {
    return this.#settle(batch, Outcome.committed, index);
  }

  /** Notes that the site's batches before `next` entered the stream at indexes that it will never learn. */
  leap(next: number): AddressedReceipt[] {
    const passed = [...this.#unmerged.keys()].filter((batch) => batch < next);
    return passed.flatMap((batch) => this.#settle(batch, Outcome.expired, 0));
  }

  /** Forgets the oldest sessions. Those of one position go together, as their order is not saved. */
  expire(): void {
    for (const session of this.#sessions.values()) {
      const young = this.#timeMs - session.timeMs < SESSION_LIFETIME_MS;
      if (young && this.#sessions.size <= MAX_SESSIONS && session.position > this.expiredThrough) return;
      const { keepsPendingSessions } = this.#rules;
      // Those that are kept move to the end, where the loop must not meet them again.
      if (keepsPendingSessions && session.position === this.#position) return;
      if (keepsPendingSessions && this.#pending.has(session.client)) {
        this.#touch(session);
        continue;
      }
      this.#sessions.delete(session.client);
      this.#pending.delete(session.client);
      this.changed.add(session.client);
      this.expiredThrough = session.position;
    }
  }

  /** The key stays free for a later attempt. Returns the position of the refusal, or 0 if it is not remembered. */
  #refuseKey(session: Session, refusal: Outcome): number {
    if (!this.#rules.remembersKeyedRefusals) return 0;
    session.refusal = refusal;
    session.refusedAt = this.#position;
    this.#touch(session);
    return this.#position;
  }

  #touch(session: Session): void {
    session.position = this.#position;
    session.timeMs = this.#timeMs;
    this.#sessions.delete(session.client);
    this.#sessions.set(session.client, session);
    this.changed.add(session.client);
  }

  #settle(batch: number, outcome: Outcome, index: number): AddressedReceipt[] {
    const carried = this.#unmerged.get(batch) ?? [];
    this.#unmerged.delete(batch);
    return carried.map(({ client, taken }) => {
      taken.outcome = outcome;
      taken.index = index + taken.offset;
      this.changed.add(client);
      const session = this.#sessions.get(client);
      const isSettled = session && !isPending(session) && this.#pending.delete(client);
      // The client could not have its answer before, so its time to ask for it starts now.
      if (isSettled && this.#rules.keepsPendingSessions) this.#touch(session);
      return receipt(client, taken);
    });
  }

  #awaitMerge(client: string, taken: Taken): void {
    if (taken.outcome !== Outcome.logged) return;
    const carried = this.#unmerged.get(taken.batch);
    if (carried) carried.push({ client, taken });
    else this.#unmerged.set(taken.batch, [{ client, taken }]);
  }
}

function receipt(client: string, { sequence, outcome, index }: Taken): AddressedReceipt {
  return { client, sequence, outcome, index };
}

/** Requests enter the stream in order, so the search starts at the last. */
function isPending({ taken }: Session): boolean {
  return taken.findLastIndex(({ outcome }) => outcome === Outcome.logged) >= 0;
}
