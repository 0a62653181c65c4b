export interface Probe {
  /** False in the question, true in the answer. */
  readonly answer: boolean;
  /** In an answer, whether the node that gives it is its site's speaker. */
  readonly speaking: boolean;
}

const INTERVAL_MS = 100;
/** How long an answer counts. */
const FRESH_MS = 500;

/**
 * Measures how well this node reaches the other sites, while its speaker has trouble doing so.
 * The speaker measures itself the same way, so a dead site lowers every node's score alike.
 */
export class Prober {
  readonly #answers = new Map<number, { anyAtMs: number; speakerAtMs: number }>();
  #startedAtMs: number | undefined;
  #dueAtMs = 0;

  /** Returns whether to probe now. */
  tick(wanted: boolean, nowMs: number): boolean {
    this.#startedAtMs = wanted ? (this.#startedAtMs ?? nowMs) : undefined;
    if (!wanted || nowMs < this.#dueAtMs) return false;
    this.#dueAtMs = nowMs + INTERVAL_MS;
    return true;
  }

  observe(site: number, { speaking }: Probe, nowMs: number): void {
    const speakerAtMs = speaking ? nowMs : (this.#answers.get(site)?.speakerAtMs ?? -Infinity);
    this.#answers.set(site, { anyAtMs: nowMs, speakerAtMs });
  }

  /** 0 when not probing. Else 1, plus a point for each site that answers and one for each speaker that does. */
  reach(nowMs: number): number {
    if (this.#startedAtMs === undefined) return 0;
    const fresh = (atMs: number) => Number(nowMs - atMs < FRESH_MS);
    return [...this.#answers.values()].reduce(
      (sum, { anyAtMs, speakerAtMs }) => sum + fresh(anyAtMs) + fresh(speakerAtMs),
      1,
    );
  }
}
