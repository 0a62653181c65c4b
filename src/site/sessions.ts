import { type AddressedReceipt, Outcome, type Request } from "./requests.js";

// These limits steer the site log's meaning, so they are part of the rules and not settings.
const MAX_SESSIONS = 65_536;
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
  /** When a request was last taken, as a position in the site log and in logged time. */
  position: number;
  timeMs: number;
  taken: Taken[];
}

/** Where the next request to be taken goes. */
export interface Placement {
  readonly position: number;
  readonly timeMs: number;
  readonly batch: number;
  readonly offset: number;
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

  constructor(saved: readonly Session[], expiredThrough: number) {
    this.expiredThrough = expiredThrough;
    for (const session of saved.toSorted((a, b) => a.position - b.position)) {
      this.#sessions.set(session.client, session);
      for (const taken of session.taken) this.#awaitMerge(session.client, taken);
    }
  }

  get(client: string): Session | undefined {
    return this.#sessions.get(client);
  }

  /** The answer that the site log already holds for a request; "new" if it has none; "stale" if none is wanted. */
  lookUp({ client, sequence, since }: Request): AddressedReceipt | "new" | "stale" {
    const session = this.#sessions.get(client);
    // Had the request been taken, that was after `since`, and forgetting it would have moved `expiredThrough`.
    if (!session) return since < this.expiredThrough ? { client, sequence, outcome: Outcome.expired, index: 0 } : "new";
    if (sequence >= session.next) return "new";
    const taken = session.taken.find((candidate) => candidate.sequence === sequence);
    return taken ? receipt(client, taken) : "stale";
  }

  /** Takes a new request if it is its client's next. The outcome is `logged` exactly when its entries go in. */
  take(request: Request, { position, timeMs, batch, offset }: Placement): AddressedReceipt {
    const { client, sequence, floor } = request;
    const session = this.#sessions.get(client) ?? { client, next: floor, position, timeMs, taken: [] };
    if (sequence > Math.max(session.next, floor)) return { client, sequence, outcome: Outcome.retry, index: 0 };

    if (request.keyed && request.refusal) return { client, sequence, outcome: request.refusal, index: 0 };

    const taken = { sequence, outcome: request.refusal ?? Outcome.logged, batch, offset, index: 0 };
    while (session.taken[0] && session.taken[0].sequence < floor) session.taken.shift();
    session.taken.push(taken);
    session.next = sequence + 1;
    session.position = position;
    session.timeMs = timeMs;
    this.#sessions.delete(client);
    this.#sessions.set(client, session);
    this.changed.add(client);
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
  expire(timeMs: number): void {
    for (const session of this.#sessions.values()) {
      const young = timeMs - session.timeMs < SESSION_LIFETIME_MS;
      if (young && this.#sessions.size <= MAX_SESSIONS && session.position > this.expiredThrough) return;
      this.#sessions.delete(session.client);
      this.changed.add(session.client);
      this.expiredThrough = session.position;
    }
  }

  #settle(batch: number, outcome: Outcome, index: number): AddressedReceipt[] {
    const carried = this.#unmerged.get(batch) ?? [];
    this.#unmerged.delete(batch);
    return carried.map(({ client, taken }) => {
      taken.outcome = outcome;
      taken.index = index + taken.offset;
      this.changed.add(client);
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
