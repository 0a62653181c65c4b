import type { Charter, Seat } from "../site/charter.js";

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
  readonly #targets: readonly Seat[];
  readonly #answers: { anyAtMs: number; speakerAtMs: number }[];
  #startedAtMs: number | undefined;
  #dueAtMs = 0;

  constructor({ sites }: Charter, ownSite: number) {
    this.#targets = sites.flatMap(({ nodes }, site) =>
      site === ownSite ? [] : nodes.map((_, node) => ({ site, node })),
    );
    this.#answers = sites.map(() => ({ anyAtMs: -Infinity, speakerAtMs: -Infinity }));
  }

  /** The nodes to probe now. */
  tick(wanted: boolean, nowMs: number): readonly Seat[] {
    this.#startedAtMs = wanted ? (this.#startedAtMs ?? nowMs) : undefined;
    if (!wanted || nowMs < this.#dueAtMs) return [];
    this.#dueAtMs = nowMs + INTERVAL_MS;
    return this.#targets;
  }

  observe(site: number, { speaking }: Probe, nowMs: number): void {
    const answers = this.#answers[site];
    if (!answers) return;
    answers.anyAtMs = nowMs;
    if (speaking) answers.speakerAtMs = nowMs;
  }

  /** 0 when not probing. Else 1, plus a point for each site that answers and one for each speaker that does. */
  reach(nowMs: number): number {
    if (this.#startedAtMs === undefined) return 0;
    const fresh = (atMs: number) => Number(nowMs - atMs < FRESH_MS);
    return this.#answers.reduce((sum, { anyAtMs, speakerAtMs }) => sum + fresh(anyAtMs) + fresh(speakerAtMs), 1);
  }
}
