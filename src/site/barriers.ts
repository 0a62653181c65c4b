import type { PassedBarrier } from "./state.js";

const MAX_OPEN = 64;

/** One node's read barriers. All reads that arrive before its next batch share the barrier of that batch. */
export class Barriers {
  /** Numbers start at the node's `life`, so that another node's barrier is never taken for one of these. */
  #next: number;
  #wanted = false;
  readonly #open = new Set<number>();
  /** Open ones that were forwarded in vain, and have to go again. */
  readonly #returned: number[] = [];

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
    if (this.#returned.length > 0) return this.#returned.shift() ?? 0;
    if (!this.#wanted || this.#open.size >= MAX_OPEN) return 0;
    this.#wanted = false;
    this.#open.add(this.#next);
    return this.#next++;
  }

  get isWanted(): boolean {
    return this.#returned.length > 0 || (this.#wanted && this.#open.size < MAX_OPEN);
  }

  putBack(barrier: number): void {
    if (this.#open.has(barrier)) this.#returned.push(barrier);
  }

  /** Picks out this node's own. */
  pass(passed: readonly PassedBarrier[]): PassedBarrier[] {
    return passed.filter(({ barrier }) => this.#open.delete(barrier));
  }
}
