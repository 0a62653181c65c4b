import { RejectedError } from "../client/errors.js";
import { MiB } from "../common/units.js";
import { MAX_PAGE_PAIRS, type Pair, type Stored } from "./messages.js";
import { PAGE_BYTES, sizeOf } from "./reads.js";
import type { Range } from "./txn-messages.js";

/** For a range that is not cut into pages. */
const MAX_WHOLE_KEYS = 50_000;
const MAX_WHOLE_BYTES = 32 * MiB;
const NO_VALUE = Buffer.alloc(0);

type Order = (a: Pair, b: Pair) => number;

const ORDERS = new Map<string, Order>([
  ["key", (a, b) => Buffer.compare(a.key, b.key)],
  ["value", (a, b) => Buffer.compare(a.value, b.value)],
  ["version", (a, b) => a.version - b.version],
  ["createRevision", (a, b) => a.createRevision - b.createRevision],
  ["modRevision", (a, b) => a.modRevision - b.modRevision],
]);

export const SORT_TARGETS = [...ORDERS.keys()];

/** Whether the range asks for another order than the one in which keys are stored. */
export function isSorted({ sortBy, descending = false }: Range): boolean {
  return descending || (sortBy || "key") !== "key";
}

/**
 * Applies a range's filters, order and limit to keys that arrive in key order. A node uses it on its records, and a
 * client on the parts in which a node answers for a long range.
 */
export class Selection {
  /** Whether a key that passes the filters was left out. */
  more = false;
  bytes = 0;
  readonly #range: Range;
  readonly #order: Order | undefined;
  readonly #isPage: boolean;
  readonly #limit: number;
  readonly #pairs: Pair[] = [];

  constructor(range: Range) {
    this.#range = range;
    this.#order = isSorted(range) ? orderOf(range) : undefined;
    this.#isPage = !range.whole && !this.#order;
    this.#limit = Math.min(range.limit || Infinity, this.#isPage ? MAX_PAGE_PAIRS : Infinity);
  }

  /** Whether no later key can change the result. */
  get isComplete(): boolean {
    return this.#range.countOnly || (this.more && !this.#order);
  }

  /** Whether it holds a page's worth, and would take more. */
  get exceedsPage(): boolean {
    return !this.#isPage && !this.isComplete && this.bytes >= PAGE_BYTES;
  }

  wants({ createRevision, modRevision }: Stored): boolean {
    const { minCreateRevision = 0, createRevisionBelow, minModRevision = 0, modRevisionBelow } = this.#range;
    if (this.isComplete || createRevision < minCreateRevision || modRevision < minModRevision) return false;
    return createRevision < (createRevisionBelow || Infinity) && modRevision < (modRevisionBelow || Infinity);
  }

  add(pair: Pair): void {
    const isFull = this.#pairs.length >= this.#limit || (this.#isPage && this.bytes >= PAGE_BYTES);
    this.more ||= isFull;
    if (isFull && !this.#order) return;
    const kept = this.#range.keysOnly && this.#range.sortBy !== "value" ? withoutValue(pair) : pair;
    this.#pairs.push(kept);
    this.bytes += sizeOf(kept);
    // Letting twice the bound gather spreads the cost of each sort over as many keys as it sorts.
    if (this.#pairs.length > 2 * Math.min(this.#limit, MAX_WHOLE_KEYS) || this.bytes > 2 * MAX_WHOLE_BYTES)
      this.#trim();
  }

  finish(): Pair[] {
    this.#trim();
    return this.#range.keysOnly ? this.#pairs.map(withoutValue) : this.#pairs;
  }

  #trim(): void {
    if (this.#isPage) return;
    // The sort is stable, so ties stay in key order.
    if (this.#order) this.#pairs.sort(this.#order);
    for (const pair of this.#pairs.splice(this.#limit)) this.bytes -= sizeOf(pair);
    if (this.#pairs.length <= MAX_WHOLE_KEYS && this.bytes <= MAX_WHOLE_BYTES) return;
    const bound = `at most ${MAX_WHOLE_KEYS} keys and ${MAX_WHOLE_BYTES} bytes`;
    throw new RejectedError(`A sorted or whole range returns ${bound}; give it a lower limit`, "LIMIT_EXCEEDED");
  }
}

function orderOf({ sortBy, descending }: Range): Order {
  const order = ORDERS.get(sortBy || "key");
  if (!order) throw new RejectedError(`A range is sorted by one of ${SORT_TARGETS.join(", ")}`, "INVALID_ARGUMENT");
  return descending ? (a, b) => order(b, a) : order;
}

function withoutValue(pair: Pair): Pair {
  return { ...pair, value: NO_VALUE };
}
