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
    const { member, mesh, progress } = this.#view;
    if (member.position >= this.#mark) {
      this.#mark = progress.reduce((highest, peer) => Math.max(highest, peer.position), 0);
      this.#markedAtMs = nowMs;
    }
    return mesh.hasMajority && nowMs - this.#markedAtMs < MAX_LAG_MS;
  }
}
