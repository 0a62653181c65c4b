import { onAbort } from "../common/abort.js";
import { sleep } from "../common/clock.js";
import { type Keys, MAX_KEY_BYTES } from "../kv/messages.js";
import { startOf, type WatchChange } from "../watch/messages.js";
import { ClosedError, MenciusError, OverloadedError } from "./errors.js";
import type { KvCalls } from "./kv-calls.js";
import { type Member, WatchSession } from "./watch-session.js";
import type { WatchOptions } from "./watch-types.js";

const RETRY_MS = 1000;

export type Change = Omit<WatchChange, "position">;

export interface WatcherOptions extends WatchOptions {
  /** With false, a full node fails the watch even after it has begun, so that its owner can poll instead. */
  readonly waitsForRoom?: boolean;
}

/** One watch from a known revision, which its owner must close or abort. `kv.watch` and HTTP are built on it. */
export class Watcher {
  readonly #calls: KvCalls;
  readonly #session: WatchSession;
  readonly #member: Member;
  readonly #signal: AbortSignal | undefined;
  readonly #stopListening: (() => void) | undefined;
  readonly #waitsForRoom: boolean;
  #isClosed = false;
  /** The revision and key of the last change that was taken. */
  #last: { readonly revision: number; readonly key: Uint8Array } | undefined;
  /** From a node of the first release: the rest of a page, last first, and the index to wait for. */
  #page: Change[] = [];
  #waitFrom = 0;

  constructor(calls: KvCalls, keys: Keys, from: number, options: WatcherOptions) {
    const { signal, previous = false, only, waitsForRoom = true } = options;
    // Any longer bound selects the same keys as its beginning does.
    const cut = (bound: Uint8Array) => (bound.length > MAX_KEY_BYTES ? bound.subarray(0, MAX_KEY_BYTES + 1) : bound);
    this.#calls = calls;
    this.#session = WatchSession.of(calls.channel);
    this.#member = {
      wanted: {
        keys: { key: cut(keys.key), end: cut(keys.end), ranged: keys.ranged },
        previous,
        noPuts: only === "delete",
        noDeletes: only === "put",
        fromNow: !options.from,
      },
      id: 0,
      next: startOf(from),
      isCurrent: false,
      wasAdmitted: false,
      failure: undefined,
      wake: undefined,
    };
    this.#signal = signal;
    this.#waitsForRoom = waitsForRoom;
    this.#isClosed = Boolean(signal?.aborted);
    this.#stopListening = signal && !signal.aborted ? onAbort(signal, () => this.close()) : undefined;
  }

  /** Every change up to this revision has been taken. It rises even while the keys do not change. */
  get revision(): number {
    const unread = this.#session.buffers.first(this.#member) ?? this.#page.at(-1);
    return (unread?.pair.modRevision ?? this.#session.positionOf(this.#member).revision) - 1;
  }

  /** Brings `revision` up to the node's, as far as one answer can. Otherwise it may be two seconds old. */
  refresh(): Promise<void> {
    return this.#session.refresh();
  }

  /** Resolves once a node has admitted the watch. Rejects as `take` would at its start. */
  async start(): Promise<void> {
    while (!this.#member.wasAdmitted && !this.#isOver) await this.#fetch();
  }

  /** Resolves with the next change, which other watches may share, or with nothing once the watch is closed. */
  async take(): Promise<Change | undefined> {
    while (!this.#isOver) {
      const change = this.#session.buffers.shift(this.#member) ?? this.#page.pop();
      if (change) {
        // A copy, as the key is a view into the whole change.
        this.#last = { revision: change.pair.modRevision, key: Buffer.from(change.pair.key) };
        this.#calls.noteRevision(change.pair.modRevision);
        return change;
      }
      await this.#fetch();
    }
    return undefined;
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#stopListening?.();
    this.#session.cancel(this.#member);
    this.#member.wake?.();
  }

  get #isOver(): boolean {
    return this.#isClosed || this.#calls.channel.isClosed;
  }

  get #isPatient(): boolean {
    return this.#waitsForRoom && this.#member.wasAdmitted;
  }

  /** Waits for news. */
  async #fetch(): Promise<void> {
    const member = this.#member;
    const { failure } = member;
    member.failure = undefined;
    try {
      if (failure) throw failure.error;
      if (this.#session.isUnsupported) return await this.#fetchPage();
      this.#session.run(member);
      await new Promise<void>((resolve) => {
        member.wake = resolve;
      });
      member.wake = undefined;
    } catch (error) {
      if (this.#isOver || error instanceof ClosedError) return;
      if (!(error instanceof OverloadedError && this.#isPatient)) throw error;
      await sleep(this.#calls.channel.runtime, RETRY_MS);
    }
  }

  /** A node of the first release has no sessions. It is asked for each watch by itself, and gives whole revisions. */
  async #fetchPage(): Promise<void> {
    const member = this.#member;
    const { keys, previous, noPuts, noDeletes } = member.wanted;
    if (previous) throw new MenciusError("UPGRADE_NEEDED", "This node gives a watch no previous values; upgrade it");
    const from = member.next.revision;
    const call = {
      signal: this.#signal,
      timeoutMs: Infinity,
      consistency: "local",
      patient: this.#isPatient,
    } as const;
    const { answer, index } = await this.#calls.query({ watch: { keys, from } }, call, this.#waitFrom);
    const { events = [], next = from } = answer;
    const last = this.#last;
    const taken = events.findLastIndex(
      ({ revision, pair }) => revision === last?.revision && Buffer.compare(pair.key, last.key) === 0,
    );
    const fresh = events.slice(taken + 1).filter(({ deleted }) => !(deleted ? noDeletes : noPuts));
    this.#page = fresh.reverse();
    this.#waitFrom = next > answer.revision ? index + 1 : 0;
    if (next > from) member.next = startOf(next);
    member.wasAdmitted = true;
  }
}
