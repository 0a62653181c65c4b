import type { PastRevision } from "./messages.js";

/** Thinning leaves fewer than this, even after years. */
const MAX_MARKS = 192;

interface Mark {
  readonly revision: number;
  readonly atMs: number;
}

/** When this node's store reached its revisions: exactly for the latest, and more coarsely the older they are. */
export class Timeline {
  #marks: Mark[] = [];

  get revision(): number {
    return this.#marks.at(-1)?.revision ?? 0;
  }

  clear(): void {
    this.#marks = [];
  }

  add(revision: number, nowMs: number): void {
    if (this.#marks.push({ revision, atMs: nowMs }) < MAX_MARKS) return;
    const kept: Mark[] = [];
    for (const [place, mark] of this.#marks.entries()) {
      const [before, after] = [kept.at(-1), this.#marks[place + 1]];
      // A mark may go if the gap that it leaves is short for its age.
      if (!before || !after || after.atMs - before.atMs > Math.max((nowMs - after.atMs) / 2, 0.1)) kept.push(mark);
    }
    this.#marks = kept;
  }

  /** Oldest first. */
  ages(nowMs: number): PastRevision[] {
    return this.#marks.map(({ revision, atMs }) => ({ revision, ageUs: Math.floor(1000 * (nowMs - atMs)) }));
  }
}
