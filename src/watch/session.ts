import { failureOf, InvalidArgumentError, type MenciusError, OverloadedError } from "../client/errors.js";
import type { Clock } from "../common/clock.js";
import { KiB } from "../common/units.js";
import type { Feed, Sink, Watch } from "./feed.js";
import { type FailedWatch, type WatchPoll, type WatchStart, watchCodecs } from "./messages.js";
import { Outbox, type OutboxBudget } from "./outbox.js";

/** How long a poll waits for news. The answer then moves the position of the client's quiet watches on. */
const HOLD_MS = 2000;
/** A session that is not polled for this long is closed. */
const EXPIRY_MS = 8000;
/** Only a client that starts watches and takes no answers gets this far. */
const MAX_UNTOLD = 65_536;

/** How many watches a node has, and may have. */
export interface WatchLimit {
  readonly open: { count: number };
  readonly max: number;
  onRefusal(): void;
}

export interface SessionParts {
  readonly clock: Clock;
  readonly feed: Feed;
  readonly budget: OutboxBudget;
  /** The session has a poll to answer. The hub calls `answer` in its turn. */
  onDue(session: Session): void;
  onClose(session: Session): void;
}

/** The watches of one client. Each poll gets one batch, which is kept until the next poll says that it has arrived. */
export class Session implements Sink {
  readonly id: number;
  /** Of the latest poll. */
  sequence = 0;

  readonly #parts: SessionParts;
  readonly #limit: WatchLimit;
  readonly #watches = new Map<number, Watch>();
  readonly #outbox: Outbox;
  /** What the client has yet to be told. */
  readonly #starting = new Set<Watch>();
  readonly #moved = new Set<Watch>();
  #started: number[] = [];
  #failed: FailedWatch[] = [];
  #batch: { readonly number: number; readonly bytes: Uint8Array } | undefined;
  #batches = 0;
  #reply: ((batch: Uint8Array | undefined) => void) | undefined;
  #cancelTimer = () => {};

  constructor(id: number, limit: WatchLimit, parts: SessionParts) {
    this.id = id;
    this.#limit = limit;
    this.#parts = parts;
    this.#outbox = new Outbox(parts.budget);
  }

  get isFull(): boolean {
    return this.#outbox.isFull;
  }

  /** Resolves with an encoded `WatchBatch`, or with nothing if a later poll has taken this one's place. */
  poll(poll: WatchPoll): Promise<Uint8Array | undefined> {
    if (poll.sequence > this.sequence) this.#apply(poll);
    this.#settle(undefined);
    if (this.#started.length + this.#failed.length > MAX_UNTOLD) {
      this.close();
      return Promise.resolve(undefined);
    }
    if (this.#batch && this.#batch.number > poll.received) return Promise.resolve(this.#batch.bytes);
    this.#batch = undefined;
    const hasChanges = poll.start.length + poll.pause.length + poll.cancel.length > 0;
    const hasNews = !this.#outbox.isEmpty || this.#started.length + this.#failed.length + this.#moved.size > 0;
    return new Promise((resolve) => {
      this.#reply = resolve;
      if (poll.prompt || hasChanges || hasNews) return this.#wake();
      this.#setTimer(HOLD_MS, () => {
        this.#setTimer(EXPIRY_MS, () => this.close());
        this.#wake();
      });
    });
  }

  /** Answers the poll that is held. Returns the size of the answer. */
  answer(): number {
    if (!this.#reply) return 0;
    const [number, deliveries] = [++this.#batches, this.#outbox.take()];
    // What is said of progress holds only once the changes before it have been sent.
    const progress = this.#outbox.isEmpty && this.#takeProgress();
    const bytes = watchCodecs.batch.encode({
      session: this.id,
      number,
      started: this.#started,
      deliveries,
      ...progress,
    });
    this.#started = [];
    this.#batch = { number, bytes };
    this.#settle(bytes);
    return bytes.length;
  }

  offer(watches: readonly Watch[], change: Uint8Array): boolean {
    if (!this.#outbox.add({ ids: watches.map(({ id }) => id), change })) return false;
    this.#wake();
    return true;
  }

  moved(watch: Watch): void {
    if (this.#starting.delete(watch)) this.#started.push(watch.id);
    this.#moved.add(watch);
    this.#wake();
  }

  failed(watch: Watch, error: MenciusError): void {
    this.#cancel(watch.id);
    this.#failed.push({ id: watch.id, ...failureOf(error) });
    this.#wake();
  }

  close(): void {
    this.#settle(undefined);
    this.#cancelTimer();
    for (const id of this.#watches.keys()) this.#cancel(id);
    this.#outbox.close();
    this.#parts.onClose(this);
  }

  #apply({ sequence, start, pause, cancel }: WatchPoll): void {
    this.sequence = sequence;
    for (const id of cancel) this.#cancel(id);
    for (const id of pause) this.#pause(id);
    for (const each of start) this.#start(each);
  }

  #start(start: WatchStart): void {
    const limit = this.#limit;
    this.#cancel(start.id);
    const watch = this.#parts.feed.add(this, start);
    this.#watches.set(watch.id, watch);
    this.#starting.add(watch);
    limit.open.count += weightOf(watch);
    // The watches of a failed node must find room here, whatever has started since.
    if (limit.open.count <= (watch.resumed ? 2 * limit.max : limit.max)) return;
    limit.onRefusal();
    this.failed(watch, new OverloadedError(`The node has ${limit.max} watches, its limits.watches`));
  }

  #pause(id: number): void {
    const watch = this.#watches.get(id);
    if (!watch) return;
    this.#parts.feed.remove(watch);
    this.#starting.delete(watch);
    this.#moved.delete(watch);
  }

  #cancel(id: number): void {
    const watch = this.#watches.get(id);
    if (!watch) return;
    this.#pause(id);
    this.#watches.delete(id);
    this.#limit.open.count -= weightOf(watch);
  }

  #takeProgress() {
    const [moved, failed] = [[...this.#moved], this.#failed];
    const idsOf = (state: Watch["state"]) => moved.filter((watch) => watch.state === state).map(({ id }) => id);
    this.#moved.clear();
    this.#failed = [];
    return { failed, behind: idsOf("behind"), caughtUp: idsOf("current"), revision: this.#parts.feed.revision };
  }

  #wake(): void {
    if (this.#reply) this.#parts.onDue(this);
  }

  #settle(batch: Uint8Array | undefined): void {
    this.#reply?.(batch);
    this.#reply = undefined;
    this.#setTimer(EXPIRY_MS, () => this.close());
  }

  #setTimer(delayMs: number, action: () => void): void {
    this.#cancelTimer();
    this.#cancelTimer = this.#parts.clock.after(delayMs, action);
  }
}

export function checkPoll({ start }: WatchPoll): void {
  if (!start.every(({ keys, from }) => keys && from?.revision > 0))
    throw new InvalidArgumentError("A watch needs keys, and a revision to start from");
}

/** Long keys count for more, so that the limit also bounds memory. */
function weightOf({ from, to }: Watch): number {
  return 1 + Math.floor((from.length + to.length) / (2 * KiB));
}
