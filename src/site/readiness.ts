import type { GroupView } from "../peers/view.js";

const MAX_LAG_MS = 1000;

/** Tells whether a node is worth a client's requests: it reaches a majority, and keeps up with the site log. */
export class Readiness {
  readonly #view: GroupView;
  /** A position that some peer had reached at `#markedAtMs`. */
  #mark = 0;
  #markedAtMs = 0;

  constructor(view: GroupView) {
    this.#view = view;
  }

  check(nowMs: number): boolean {
    const { member, progress } = this.#view;
    if (member.position >= this.#mark) {
      this.#mark = progress.reduce((highest, { position }) => Math.max(highest, position), 0);
      this.#markedAtMs = nowMs;
    }
    return member.isVoter && this.#view.hasQuorum && nowMs - this.#markedAtMs < MAX_LAG_MS;
  }
}
