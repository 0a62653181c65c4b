import type { PassedBarrier } from "./state.js";

const MAX_OPEN = 64;

/** One node's read barriers. All reads that arrive before its next batch share the barrier of that batch. */
export class Barriers {
  /** Numbers start at the node's `life`, so that another node's barrier is never taken for one of these. */
  #next: number;
  #wanted = false;
  readonly #open = new Set<number>();

  constructor(life: number) {
    this.#next = life;
  }

  /** The number of a barrier that is not yet on its way. */
  raise(): number {
    this.#wanted = true;
    return this.#next;
  }

  /** The barrier for the next batch, or 0. */
  take(): number {
    if (!this.#wanted || this.#open.size >= MAX_OPEN) return 0;
    this.#wanted = false;
    this.#open.add(this.#next);
    return this.#next++;
  }

  /** Picks out this node's own. */
  pass(passed: readonly PassedBarrier[]): PassedBarrier[] {
    return passed.filter(({ barrier }) => this.#open.delete(barrier));
  }
}
