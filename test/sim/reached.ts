import type { SimNode } from "./node.js";

/** Counts the rare branches that a run reaches, and lets a fault wait for one. */
export class Reached {
  readonly counts = new Map<string, number>();
  /** Cleared for the last step of a run, which must be free of faults. */
  isArmed = true;
  readonly #waiting = new Set<{ name: string; action: (node: SimNode) => boolean }>();

  note(name: string, node?: SimNode): void {
    this.counts.set(name, (this.counts.get(name) ?? 0) + 1);
    if (!this.isArmed) return;
    for (const waiter of this.#waiting) if (waiter.name === name && waiter.action(node)) this.#waiting.delete(waiter);
  }

  /** Calls `action` each time that a node reaches the branch, until it returns true. It runs inside the node's turn. */
  when(name: string, action: (node: SimNode) => boolean): void {
    this.#waiting.add({ name, action });
  }
}

export function addCounts(total: Map<string, number>, counts: Iterable<[string, number]>): Map<string, number> {
  for (const [name, count] of counts) total.set(name, (total.get(name) ?? 0) + count);
  return total;
}
