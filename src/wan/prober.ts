export interface Probe {
  /** False in the question, true in the answer. */
  readonly answer: boolean;
  /** In an answer, whether the node that gives it is its site's speaker. */
  readonly speaking: boolean;
  /** The asker's time, which the answer repeats. */
  readonly sentAtUs: number;
}

/** A `search` asks every node of the other sites. To `watch` the own speaker, or `compare` with it, theirs are enough. */
export type Purpose = "search" | "compare" | "watch";

const INTERVAL_MS = { search: 100, compare: 250, watch: 2000 };
/** How long an answer counts. */
const FRESH_MS = 500;
const SAMPLES = 4;

interface Answers {
  anyAtMs: number;
  speakerAtMs: number;
  rttsMs: number[];
}

/**
 * Measures how well this node reaches the other sites: whether at all, while its speaker has trouble doing so, and
 * how fast, while the cluster is busy. A dead or slow site lowers the score of every node alike.
 */
export class Prober {
  readonly #answers = new Map<number, Answers>();
  #isSearching = false;
  #askedAtMs = -Infinity;

  /** Returns whether to probe now. */
  tick(purpose: Purpose | undefined, nowMs: number): boolean {
    this.#isSearching = purpose === "search";
    if (!purpose || nowMs < this.#askedAtMs + INTERVAL_MS[purpose]) return false;
    this.#askedAtMs = nowMs;
    return true;
  }

  observe(site: number, { speaking, sentAtUs }: Probe, nowMs: number): void {
    const answers = this.#answers.get(site) ?? { anyAtMs: 0, speakerAtMs: -Infinity, rttsMs: [] };
    this.#answers.set(site, answers);
    answers.anyAtMs = nowMs;
    if (!speaking) return;
    const earlier = nowMs - answers.speakerAtMs < 2 * FRESH_MS ? answers.rttsMs.slice(1 - SAMPLES) : [];
    answers.rttsMs = [...earlier, nowMs - sentAtUs / 1000];
    answers.speakerAtMs = nowMs;
  }

  /** 0 when not searching. Else 1, plus a point for each site that answers and one for each speaker that does. */
  reach(nowMs: number): number {
    if (!this.#isSearching) return 0;
    const fresh = (atMs: number) => Number(nowMs - atMs < FRESH_MS);
    return [...this.#answers.values()].reduce(
      (sum, { anyAtMs, speakerAtMs }) => sum + fresh(anyAtMs) + fresh(speakerAtMs),
      1,
    );
  }

  /** The last round trip to a site's speaker, however old, or Infinity. */
  lastRttMs(site: number): number {
    return this.#answers.get(site)?.rttsMs.at(-1) ?? Infinity;
  }

  /** The worst but one of the last round trips to a site's speaker, or Infinity. */
  rttMs(site: number, nowMs: number): number {
    const { speakerAtMs = -Infinity, rttsMs = [] } = this.#answers.get(site) ?? {};
    if (nowMs - speakerAtMs > 2 * FRESH_MS || rttsMs.length < SAMPLES) return Infinity;
    return rttsMs.toSorted((a, b) => b - a)[1] ?? Infinity;
  }
}
