import { type Clock, Condition, sleep } from "../common/clock.js";
import { KiB, MiB } from "../common/units.js";
import type { Keys } from "../kv/messages.js";
import type { Runner } from "../state/runner.js";
import { Feed, type Sink } from "./feed.js";
import { startOf, type WatchPoll, watchCodecs } from "./messages.js";
import { OutboxBudget } from "./outbox.js";
import { checkPoll, Session, type SessionParts, type WatchLimit } from "./session.js";

/** The most that is sent in one turn of the event loop. */
const TURN_BYTES = 1 * MiB;
/** What an answer counts for besides its size. */
const ANSWER_BYTES = 16 * KiB;
const RETRY_MS = 50;
const IDLE_MS = 60_000;

const NO_SESSION = watchCodecs.batch.encode({ session: 0, number: 0, started: [], deliveries: [] });

export interface HubParts {
  readonly clock: Clock;
  /** That of the key-value store. */
  readonly runner: Runner;
  /** Whether the node may show its state to clients. */
  mayRead(): boolean;
  newId(): number;
}

/** A client's connection, as far as watches go. It has at most one session. */
export interface Poller {
  /** Called when the client says that it is closing. */
  onBye?: (() => void) | undefined;
}

/** Serves the watches of a node: it runs the feed, and answers the sessions' polls, a little in each turn. */
export class WatchHub {
  readonly feed = new Feed();
  readonly #parts: HubParts;
  readonly budget = new OutboxBudget();
  readonly #sessions = new Map<Poller, Session>();
  /** In the order in which they will be answered. */
  readonly #due = new Set<Session>();
  readonly #changed: Condition;
  /** The store's last command when the feed last reached the end of history. */
  #readTo = -1;
  /** Since the loop last let other work in. Polls that arrive together can wake it many times in one turn. */
  #sentBytes = 0;
  #isStopped = false;

  constructor(parts: HubParts) {
    this.#parts = parts;
    this.#changed = new Condition(parts.clock);
  }

  /** Resolves with an encoded `WatchBatch`, or with nothing if the client should ask again. */
  async poll(poller: Poller, poll: WatchPoll, limit: WatchLimit): Promise<Uint8Array | undefined> {
    checkPoll(poll);
    let session = this.#sessions.get(poller);
    if (this.#isStopped || (session && poll.sequence < session.sequence)) return undefined;
    if (poll.session === 0 && poll.sequence !== session?.sequence) session = this.#open(poller, limit);
    if (!session || (poll.session !== 0 && poll.session !== session.id)) return NO_SESSION;
    const answered = session.poll(poll);
    this.#changed.notify();
    return answered;
  }

  /**
   * For clients of the first release, which ask for each watch by itself. Resolves once the keys have changed in
   * `revision` or later, or after `timeoutMs`, with a revision before which they have not.
   */
  untilChanged(keys: Keys, revision: number, timeoutMs: number): Promise<number> {
    const { feed } = this;
    return new Promise((resolve) => {
      const finish = (quietBefore: number) => {
        cancel();
        feed.remove(watch);
        resolve(Math.max(revision, quietBefore));
        return true;
      };
      const sink: Sink = {
        isFull: false,
        offer: (_watches, _change, position) => finish(position.revision),
        moved() {},
        failed: () => finish(revision),
      };
      const watch = feed.add(sink, { id: 0, keys, from: startOf(revision) });
      const cancel = this.#parts.clock.after(timeoutMs, () =>
        finish(watch.state === "current" ? feed.revision + 1 : watch.next.revision),
      );
      this.#changed.notify();
    });
  }

  /** Resolves after `stop`, and rejects if the disk fails. */
  async run(): Promise<void> {
    await Promise.all([this.#serve(), this.#followStore()]);
  }

  stop(): void {
    this.#isStopped = true;
    for (const session of this.#sessions.values()) session.close();
    this.#changed.notify();
    this.#parts.runner.advanced.notify();
  }

  get #mustRead(): boolean {
    return this.feed.hasWork || (!this.feed.isEmpty && this.#readTo !== this.#parts.runner.lastCommand);
  }

  get #hasWork(): boolean {
    return this.#due.size > 0 || this.#mustRead;
  }

  /** A node without watches does nothing here for a write. */
  async #followStore(): Promise<void> {
    const { runner } = this.#parts;
    while (!this.#isStopped) {
      const seen = runner.lastCommand;
      await runner.advanced.until(
        () => this.#isStopped || (!this.feed.isEmpty && runner.lastCommand !== seen),
        IDLE_MS,
      );
      this.#changed.notify();
    }
  }

  async #serve(): Promise<void> {
    const { clock } = this.#parts;
    while (!this.#isStopped) {
      await this.#changed.until(() => this.#isStopped || this.#hasWork, IDLE_MS);
      if (this.#isStopped) return;
      const couldRead = !this.#mustRead || (await this.#read());
      this.#answerSome();
      if (!this.#hasWork && this.#sentBytes < TURN_BYTES) continue;
      await sleep(clock, couldRead ? 0 : RETRY_MS);
      this.#sentBytes = 0;
    }
  }

  /** Resolves with whether the node's state was of use. */
  #read(): Promise<boolean> {
    const { runner, mayRead } = this.#parts;
    const { lastCommand } = runner;
    return runner.read(async (space) => {
      if (!mayRead()) return false;
      const head = await this.feed.step(space);
      this.#readTo = head === "at the end" ? lastCommand : -1;
      return head !== "beyond the end";
    });
  }

  #answerSome(): void {
    for (const session of this.#due) {
      if (this.#sentBytes >= TURN_BYTES) return;
      this.#due.delete(session);
      this.#sentBytes += ANSWER_BYTES + session.answer();
    }
  }

  #open(poller: Poller, limit: WatchLimit): Session {
    this.#sessions.get(poller)?.close();
    const parts: SessionParts = {
      clock: this.#parts.clock,
      feed: this.feed,
      budget: this.budget,
      onDue: (session) => {
        if (this.#due.has(session)) return;
        this.#due.add(session);
        this.#changed.notify();
      },
      onClose: (session) => {
        this.#sessions.delete(poller);
        this.#due.delete(session);
        poller.onBye = undefined;
        this.#changed.notify();
      },
    };
    const session = new Session(this.#parts.newId(), limit, parts);
    this.#sessions.set(poller, session);
    poller.onBye = () => session.close();
    return session;
  }
}
