type Action = () => unknown;
/** Taking its action away cancels an event. */
type Event = { atMs: number; order: number; action: Action | undefined };

const before = (a: Event, b: Event) => a.atMs < b.atMs || (a.atMs === b.atMs && a.order < b.order);

/** Virtual time. All that an action sets going is done before the next starts, so runs repeat exactly. */
export class Scheduler {
  nowMs = 0;
  #heap: Event[] = [];
  #order = 0;
  #failure: unknown;

  /** Ends the run with an error that arose outside any action. */
  fail(error: unknown): void {
    this.#failure ??= error;
  }

  after(delayMs: number, action: Action): Event {
    const heap = this.#heap;
    const event = { atMs: this.nowMs + delayMs, order: this.#order++, action };
    let index = heap.length;
    for (; index > 0 && before(event, heap[(index - 1) >> 1]); index = (index - 1) >> 1) {
      heap[index] = heap[(index - 1) >> 1];
    }
    heap[index] = event;
    return event;
  }

  async run(durationMs: number): Promise<void> {
    const endMs = this.nowMs + durationMs;
    while (this.#heap.length > 0 && this.#heap[0].atMs <= endMs) {
      const { atMs, action } = this.#pop();
      if (!action) continue;
      this.nowMs = atMs;
      const result = action();
      if (result instanceof Promise) await result;
      // This comes after every promise that the action has set going, however long the chain.
      await new Promise(process.nextTick);
      if (this.#failure) throw this.#failure;
    }
    this.nowMs = endMs;
  }

  #pop(): Event {
    const heap = this.#heap;
    const first = heap[0];
    const last = heap.pop() as Event;
    if (heap.length === 0) return first;
    let index = 0;
    for (let child = 1; child < heap.length; child = 2 * index + 1) {
      if (child + 1 < heap.length && before(heap[child + 1], heap[child])) child++;
      if (!before(heap[child], last)) break;
      heap[index] = heap[child];
      index = child;
    }
    heap[index] = last;
    return first;
  }
}
