export interface HeapItem {
  /** It must not change while the item is in a heap. */
  dueMs: number;
  /** The heap's own note. An item is in at most one heap at a time. */
  place: number;
}

/** A binary heap of items by time, from which any item can be removed in logarithmic time. */
export class Heap<T extends HeapItem> {
  readonly #items: T[] = [];

  get first(): T | undefined {
    return this.#items[0];
  }

  add(item: T): void {
    this.#settle(item, this.#items.push(item) - 1);
  }

  /** Returns whether the item was there. */
  delete(item: T): boolean {
    if (this.#items[item.place] !== item) return false;
    const last = this.#items.pop();
    if (last && last !== item) this.#settle(last, item.place);
    return true;
  }

  /** Removes and yields the items that are due by that time, earliest first. */
  *takeDue(nowMs: number): Generator<T> {
    for (let item = this.first; item && item.dueMs <= nowMs; item = this.first) {
      this.delete(item);
      yield item;
    }
  }

  /** Puts an item in a vacant place, and moves it up or down until the heap is in order. */
  #settle(item: T, vacant: number): void {
    const items = this.#items;
    let place = vacant;
    const swapWith = (other: T) => {
      items[place] = other;
      [place, other.place] = [other.place, place];
    };
    for (;;) {
      const parent = place > 0 ? items[(place - 1) >> 1] : undefined;
      const [left, right] = [items[2 * place + 1], items[2 * place + 2]];
      const child = left && right && right.dueMs < left.dueMs ? right : left;
      if (parent && parent.dueMs > item.dueMs) swapWith(parent);
      else if (child && child.dueMs < item.dueMs) swapWith(child);
      else break;
    }
    items[place] = item;
    item.place = place;
  }
}
