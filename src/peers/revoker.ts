import { at } from "../common/assert.js";
import type { GroupView } from "./view.js";

export interface Revocation {
  readonly lane: number;
  readonly to: number;
}

const MAX_BACK_OFF = 8;

/** Decides when this member revokes one lane, and how far. Members take turns by rank, and back off. */
export class Revoker {
  readonly #view: GroupView;
  readonly #lane: number;
  readonly #aheadRounds: number;
  #dueAtMs: number | undefined;
  #backOff = 1;
  #ballot = 0;
  #decided = 0;
  #inEpochAtMs: number | undefined;

  constructor(view: GroupView, lane: number, aheadRounds: number) {
    this.#view = view;
    this.#lane = lane;
    this.#aheadRounds = aheadRounds;
  }

  /** `round` is where new suggestions are being made. */
  tick(round: number, nowMs: number): Revocation | undefined {
    const view = this.#view;
    const ownerIsUp = view.mesh.isUp(this.#lane) && !this.#isLeftBehind(nowMs);
    const decided = view.highest(this.#lane, "decided");
    const to = ownerIsUp ? this.#abandonedTo(decided) : this.#aheadTo(round, decided);
    if (to === undefined || !view.hasQuorum || !view.member.electorate.mayRevoke(this.#lane)) {
      this.#dueAtMs = undefined;
      return undefined;
    }

    const turn = view.turnAfter(this.#lane);
    const ballot = view.highest(this.#lane, "promised");
    if (this.#dueAtMs === undefined || decided > this.#decided) {
      // An abandoned run looks at first like one that is still going.
      this.#dueAtMs = nowMs + (ownerIsUp ? turn + 1 : turn) * view.patienceMs;
      this.#backOff = 1;
    } else if (ballot > this.#ballot && ballot % view.member.size !== view.member.self) {
      this.#dueAtMs = Math.max(this.#dueAtMs, nowMs + (turn + 1) * this.#backOff * view.patienceMs);
    }
    this.#ballot = ballot;
    this.#decided = decided;
    if (nowMs < this.#dueAtMs) return undefined;

    this.#dueAtMs = nowMs + (turn + 1) * this.#backOff * view.patienceMs;
    this.#backOff = Math.min(2 * this.#backOff, MAX_BACK_OFF);
    return { lane: this.#lane, to };
  }

  /** An owner that is still in an earlier epoch cannot even skip. */
  #isLeftBehind(nowMs: number): boolean {
    if (this.#view.lagOf(this.#lane) <= 0) this.#inEpochAtMs = nowMs;
    this.#inEpochAtMs ??= nowMs;
    return nowMs - this.#inEpochAtMs > 2 * this.#view.patienceMs;
  }

  /** A lane whose owner is down is kept decided well ahead of need. */
  #aheadTo(round: number, decided: number): number | undefined {
    return decided < round + this.#aheadRounds / 2 ? round + this.#aheadRounds : undefined;
  }

  /** A revoker that stopped half way leaves suggestions that nobody may vote for. Someone must finish. */
  #abandonedTo(decided: number): number | undefined {
    const stuck = at(this.#view.member.lanes, this.#lane).firstSuggested?.round;
    if (stuck === undefined || stuck < decided) return undefined;
    const contested = this.#view.highest(this.#lane, "contested");
    return stuck < contested ? contested : undefined;
  }
}
