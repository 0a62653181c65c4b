import { KiB, MiB } from "../common/units.js";
import type { Delivery } from "./messages.js";

/** What the sessions of a node share for their queues, and the least and the most that one gets. */
const SHARED_BYTES = 16 * MiB;
const MIN_SHARE_BYTES = 8 * KiB;
const MAX_SHARE_BYTES = 512 * KiB;
/** For the changes that are larger than a share. Each counts once, however many queues hold it. */
const MAX_LARGE_BYTES = 64 * MiB;
const DELIVERY_BYTES = 64;
const ID_BYTES = 4;

/** The memory that a node's outboxes share. */
export class OutboxBudget {
  outboxes = 0;
  /** The simulator lowers this, so that small changes fill a queue. */
  maxShareBytes = MAX_SHARE_BYTES;
  readonly #holders = new Map<Uint8Array, number>();
  #largeBytes = 0;

  get shareBytes(): number {
    return Math.floor(Math.min(Math.max(SHARED_BYTES / this.outboxes, MIN_SHARE_BYTES), this.maxShareBytes));
  }

  get isSpent(): boolean {
    return this.#largeBytes >= MAX_LARGE_BYTES;
  }

  /** Returns whether there is room for a large change. */
  hold(change: Uint8Array): boolean {
    const holders = this.#holders.get(change) ?? 0;
    if (holders === 0 && this.isSpent) return false;
    if (holders === 0) this.#largeBytes += change.length;
    this.#holders.set(change, holders + 1);
    return true;
  }

  release(change: Uint8Array): void {
    const holders = (this.#holders.get(change) ?? 0) - 1;
    if (holders > 0) this.#holders.set(change, holders);
    else if (this.#holders.delete(change)) this.#largeBytes -= change.length;
  }
}

/**
 * The changes that wait for one client's next poll. It takes changes up to its share of the node's memory, and one more.
 * If that one is large it is sent in parts, so that a client that stops reading leaves little in the socket's queue.
 */
export class Outbox {
  readonly #budget: OutboxBudget;
  #small: Delivery[] = [];
  #smallBytes = 0;
  #large: Delivery | undefined;
  #sentBytes = 0;
  #wasRefused = false;

  constructor(budget: OutboxBudget) {
    this.#budget = budget;
    budget.outboxes++;
  }

  get isEmpty(): boolean {
    return this.#small.length === 0 && !this.#large;
  }

  get isFull(): boolean {
    const budget = this.#budget;
    return Boolean(this.#large) || this.#smallBytes >= budget.shareBytes || (this.#wasRefused && budget.isSpent);
  }

  /** Returns false if the node has no room for a change this large. */
  add(delivery: Delivery): boolean {
    const { ids, change } = delivery;
    if (change.length > this.#budget.shareBytes) {
      this.#wasRefused = !this.#budget.hold(change);
      if (this.#wasRefused) return false;
      this.#large = delivery;
    } else {
      this.#wasRefused = false;
      this.#small.push(delivery);
      this.#smallBytes += DELIVERY_BYTES + ID_BYTES * ids.length + change.length;
    }
    return true;
  }

  /** All the small changes, and the next part of the large one. */
  take(): Delivery[] {
    const taken = this.#small;
    const roomBytes = 2 * this.#budget.shareBytes - this.#smallBytes;
    [this.#small, this.#smallBytes] = [[], 0];
    if (!this.#large || roomBytes <= 0) return taken;
    const { ids, change } = this.#large;
    const part = change.subarray(this.#sentBytes, this.#sentBytes + roomBytes);
    this.#sentBytes += part.length;
    const isLast = this.#sentBytes === change.length;
    if (isLast) this.#dropLarge();
    taken.push({ ids: isLast ? ids : [], change: part });
    return taken;
  }

  close(): void {
    this.#dropLarge();
    this.#budget.outboxes--;
  }

  #dropLarge(): void {
    if (this.#large) this.#budget.release(this.#large.change);
    [this.#large, this.#sentBytes] = [undefined, 0];
  }
}
