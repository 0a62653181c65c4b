import { MiB } from "../common/units.js";
import type { WatchChange } from "../watch/messages.js";

/** What a client holds for watches that are not being read: for each, and for all together. */
const MAX_WATCH_BYTES = 1 * MiB;
const MAX_CLIENT_BYTES = 16 * MiB;
const REFERENCE_BYTES = 16;

/** A change as it came from the node. All the watches that it is for share it. */
export interface Received {
  readonly change: WatchChange;
  readonly bytes: number;
  holders: number;
}

interface Queue {
  readonly items: Received[];
  bytes: number;
}

/** The changes that a client's watches have received and not yet given out. */
export class WatchBuffers<Owner> {
  /** Only those that hold something, the longest unemptied first. */
  readonly #queues = new Map<Owner, Queue>();
  #bytes = 0;

  get isOverLimit(): boolean {
    return this.#bytes > MAX_CLIENT_BYTES;
  }

  get owners(): Iterable<Owner> {
    return this.#queues.keys();
  }

  isFull(owner: Owner): boolean {
    return (this.#queues.get(owner)?.bytes ?? 0) >= MAX_WATCH_BYTES;
  }

  first(owner: Owner): WatchChange | undefined {
    return this.#queues.get(owner)?.items[0]?.change;
  }

  push(owner: Owner, item: Received): void {
    const queue = this.#queues.get(owner) ?? { items: [], bytes: 0 };
    this.#queues.set(owner, queue);
    queue.items.push(item);
    queue.bytes += item.bytes;
    this.#bytes += REFERENCE_BYTES + (item.holders++ === 0 ? item.bytes : 0);
  }

  shift(owner: Owner): WatchChange | undefined {
    const queue = this.#queues.get(owner);
    const item = queue?.items.shift();
    if (!queue || !item) return undefined;
    if (queue.items.length === 0) this.#queues.delete(owner);
    queue.bytes -= item.bytes;
    this.#release(item);
    return item.change;
  }

  clear(owner: Owner): void {
    for (const item of this.#queues.get(owner)?.items ?? []) this.#release(item);
    this.#queues.delete(owner);
  }

  #release(item: Received): void {
    this.#bytes -= REFERENCE_BYTES + (--item.holders === 0 ? item.bytes : 0);
  }
}
