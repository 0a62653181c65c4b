import { TrimmedError } from "../client/errors.js";
import { KiB, MiB } from "../common/units.js";
import { earliestChange, earliestKept, type Position, readChanges } from "../kv/history.js";
import { boundsOf, REVISION } from "../kv/layout.js";
import type { KeyChange } from "../kv/messages.js";
import { keyOf } from "../state/keys.js";
import type { Space } from "../state/space.js";
import { ChangeCache } from "./change-cache.js";
import { type Interval, KeyIndex, NO_BOUND } from "./key-index.js";
import { after, isBefore, latest, startOf, type WatchStart } from "./messages.js";

/** One scan ends after this much work, in bytes of values. Each kind of work counts as some bytes. */
const SCAN_BYTES = 4 * MiB;
const LOAD_BYTES = 8 * KiB;
const VISIT_BYTES = 64;
const DELIVERY_BYTES = 512;
const MAX_STARTS = 4096;

/** Where the changes of some watches go. */
export interface Sink {
  /** Its watches fall behind instead of getting changes, and do not catch up. */
  readonly isFull: boolean;
  /** Takes an encoded `WatchChange`, or returns false and is full. */
  offer(watches: readonly Watch[], change: Uint8Array, position: Position): boolean;
  /** The watch has started, fallen behind or caught up. */
  moved(watch: Watch): void;
  failed(watch: Watch, error: TrimmedError): void;
}

export interface Watch extends Interval, Required<Omit<WatchStart, "keys" | "from">> {
  readonly sink: Sink;
  /** It wants no change before this. It is kept up only while the watch is behind. */
  next: Position;
  state: "new" | "behind" | "current" | "removed";
}

/**
 * Reads the store's history for all watches of a node. Current watches share one scan at the head of history, and
 * cost nothing unless their keys change. The others catch up in turns, a page at a time, sharing what pages they can.
 */
export class Feed {
  readonly cache = new ChangeCache();
  /** How many changes were read from history, and how often a watch was looked at for one. */
  readonly work = { changes: 0, visits: 0 };
  /** The current watches have been given every change before this. */
  #head = startOf(1);
  readonly #new = new Set<Watch>();
  readonly #current = new KeyIndex<Watch>();
  readonly #behind = new KeyIndex<Watch>();
  /** The same watches as in `#behind`. Sinks, and the watches of each, are in the order of their turns. */
  readonly #turns = new Map<Sink, Set<Watch>>();
  #turn = 0;

  /** The current watches have been given every change up to this revision. */
  get revision(): number {
    return this.#head.revision - 1;
  }

  get isEmpty(): boolean {
    return this.#new.size === 0 && this.#current.isEmpty && this.#behind.isEmpty;
  }

  /** Whether `step` has something to do even if the store has not changed. */
  get hasWork(): boolean {
    return this.#new.size > 0 || this.#nextSink() !== undefined;
  }

  add(sink: Sink, start: WatchStart): Watch {
    const { id, previous = false, noPuts = false, noDeletes = false, resumed = false, fromNow = false } = start;
    const { from, to = NO_BOUND } = boundsOf(start.keys);
    const options = { previous, noPuts, noDeletes, resumed, fromNow };
    const watch: Watch = { id, from, to, ...options, sink, next: start.from, state: "new" };
    this.#new.add(watch);
    return watch;
  }

  remove(watch: Watch): void {
    if (watch.state === "new") this.#new.delete(watch);
    if (watch.state === "current") this.#current.delete(watch);
    if (watch.state === "behind") {
      const turns = this.#turns.get(watch.sink);
      if (turns?.delete(watch) && turns.size === 0) this.#turns.delete(watch.sink);
      this.#behind.delete(watch);
    }
    watch.state = "removed";
  }

  /** Does a bounded amount of work on a confirmed state. Resolves with where the head is in that state's history. */
  async step(space: Space): Promise<"before the end" | "at the end" | "beyond the end"> {
    const end = startOf(space.count(REVISION) + 1);
    if (this.#current.isEmpty) this.#head = end;
    // A snapshot can move the store back for a while.
    if (isBefore(end, this.#head)) return "beyond the end";
    if (isBefore(this.#head, end)) await this.#advance(space, end);
    this.#startNew(space);
    await this.#catchUp(space);
    return isBefore(this.#head, end) ? "before the end" : "at the end";
  }

  async #advance(space: Space, end: Position): Promise<void> {
    const earliest = earliestKept(space);
    if (this.#head.revision < earliest) {
      for (const watch of this.#current.all()) this.#failIfBefore(watch, latest(watch.next, this.#head), earliest);
      this.#head = startOf(earliest);
    }
    this.#head = await this.#scan(space, this.#current, this.#head, end, (watch, position) => {
      watch.next = position;
      this.#place(watch, "behind");
    });
  }

  #startNew(space: Space): void {
    if (this.#new.size === 0) return;
    // While the history is still there, a compaction refuses only a user who asks for a revision before it.
    const [forNamed, forOthers] = [earliestChange(space), earliestKept(space)];
    let count = 0;
    for (const watch of this.#new) {
      if (count++ === MAX_STARTS) break;
      if (this.#failIfBefore(watch, watch.next, watch.resumed || watch.fromNow ? forOthers : forNamed)) continue;
      this.#place(watch, isBefore(watch.next, this.#head) ? "behind" : "current");
    }
  }

  /** Reads a page for the watch whose turn it is. Every other watch that is behind within that page gets it too. */
  async #catchUp(space: Space): Promise<void> {
    const from = this.#takeTurn()?.next;
    if (!from) return;
    const earliest = earliestKept(space);
    if (from.revision < earliest) {
      for (const watch of this.#behind.all()) this.#failIfBefore(watch, watch.next, earliest);
      return;
    }
    const served = new Set<Watch>();
    for (const [sink, watches] of this.#turns) {
      if (sink.isFull) continue;
      for (const watch of watches) if (!isBefore(watch.next, from)) served.add(watch);
    }
    const stop = (watch: Watch, position: Position) => {
      watch.next = position;
      served.delete(watch);
    };
    const reached = await this.#scan(space, this.#behind, from, this.#head, stop, served);
    for (const watch of served) {
      watch.next = latest(watch.next, reached);
      if (watch.state === "behind" && !isBefore(watch.next, this.#head)) this.#place(watch, "current");
    }
  }

  #nextSink(): readonly [Sink, Set<Watch>] | undefined {
    for (const entry of this.#turns) if (!entry[0].isFull) return entry;
    return undefined;
  }

  /** Every other turn goes to the sink's watch that is furthest behind, so that its watches soon share their pages. */
  #takeTurn(): Watch | undefined {
    const [sink, watches] = this.#nextSink() ?? [];
    let [chosen] = watches ?? [];
    if (!sink || !watches || !chosen) return undefined;
    const isForEarliest = Math.floor(this.#turn++ / this.#turns.size) % 2 === 0;
    if (isForEarliest) for (const watch of watches) if (isBefore(watch.next, chosen.next)) chosen = watch;
    watches.delete(chosen);
    this.#turns.delete(sink);
    this.#turns.set(sink, watches.add(chosen));
    return chosen;
  }

  /** Gives out at most a page of the changes [from, to), and resolves with how far it came. */
  async #scan(
    space: Space,
    index: KeyIndex<Watch>,
    from: Position,
    to: Position,
    onRefused: (watch: Watch, position: Position) => void,
    served?: ReadonlySet<Watch>,
  ): Promise<Position> {
    const { changes, next } = await readChanges(space, from);
    this.work.changes += changes.length;
    let [following, bytes] = [from, 0];
    for (const change of changes) {
      const position = change.revision === following.revision ? following : startOf(change.revision);
      if (!isBefore(position, to)) return to;
      if (bytes >= SCAN_BYTES || served?.size === 0) return position;
      following = after(position);
      const found = index.find(keyOf(change.key));
      if (found.length === 0) continue;
      this.work.visits += found.length;
      bytes += VISIT_BYTES * found.length;
      const wanting = found.filter((watch) => wants(watch, change, position) && (served?.has(watch) ?? true));
      for (const previous of [false, true]) {
        const watches = wanting.filter((watch) => watch.previous === previous);
        if (watches.length > 0) bytes += await this.#deliver(space, change, position, watches, onRefused);
      }
    }
    return isBefore(to, next) ? to : next;
  }

  /** The watches all want the previous value, or none does. Resolves with the work done, in bytes. */
  async #deliver(
    space: Space,
    change: KeyChange,
    position: Position,
    watches: readonly Watch[],
    onRefused: (watch: Watch, position: Position) => void,
  ): Promise<number> {
    const taker = watches.find(({ sink }) => !sink.isFull);
    const encoded = taker && (await this.cache.load(space, change, position, taker.previous));
    const bySink = new Map<Sink, Watch[]>();
    for (const watch of watches) {
      if (watch.state === "removed") continue;
      const own = bySink.get(watch.sink);
      if (own) own.push(watch);
      else bySink.set(watch.sink, [watch]);
    }
    for (const [sink, own] of bySink) {
      if (encoded && !sink.isFull && sink.offer(own, encoded, position)) continue;
      for (const watch of own) onRefused(watch, position);
    }
    return (encoded ? LOAD_BYTES + encoded.length : 0) + DELIVERY_BYTES * bySink.size;
  }

  #place(watch: Watch, state: "behind" | "current"): void {
    this.remove(watch);
    watch.state = state;
    (state === "current" ? this.#current : this.#behind).add(watch);
    if (state === "behind") this.#turns.set(watch.sink, (this.#turns.get(watch.sink) ?? new Set<Watch>()).add(watch));
    watch.sink.moved(watch);
  }

  #failIfBefore(watch: Watch, { revision }: Position, earliest: number): boolean {
    if (revision >= earliest) return false;
    this.remove(watch);
    watch.sink.failed(
      watch,
      new TrimmedError(`Revision ${revision} is trimmed; the earliest left is ${earliest}`, earliest),
    );
    return true;
  }
}

function wants(watch: Watch, { deleted }: KeyChange, position: Position): boolean {
  return !(deleted ? watch.noDeletes : watch.noPuts) && !isBefore(position, watch.next);
}
