import { at } from "../common/assert.js";
import { Lateness, type LatenessOptions } from "./lateness.js";
import type { GroupView } from "./view.js";

export interface Revocation {
  readonly lane: number;
  readonly to: number;
}

export interface RevokerOptions extends LatenessOptions {
  readonly revokeAheadRounds: number;
}

const MAX_BACK_OFF = 8;

/** Decides when this member revokes one lane, and how far. Members take turns by rank, and back off. */
export class Revoker {
  readonly lane: number;
  readonly lateness: Lateness;

  readonly #view: GroupView;
  readonly #aheadRounds: number;
  #dueAtMs: number | undefined;
  #backOff = 1;
  #ballot = 0;
  #decided = 0;
  #inEpochAtMs: number | undefined;

  constructor(view: GroupView, lane: number, options: RevokerOptions) {
    this.#view = view;
    this.lane = lane;
    this.#aheadRounds = options.revokeAheadRounds;
    this.lateness = new Lateness(view, lane, options);
  }

  /** When a wait for this lane runs out. */
  get dueAtMs(): number {
    return this.#dueAtMs ?? this.lateness.dueAtMs;
  }

  /** `round` is where new suggestions are being made. */
  tick(round: number, nowMs: number): Revocation | undefined {
    const view = this.#view;
    const mayRevoke = view.hasQuorum && view.member.electorate.mayRevoke(this.lane);
    const isAway = !view.mesh.isUp(this.lane) || this.#isLeftBehind(nowMs);
    const decided = view.highest(this.lane, "decided");
    const ahead = this.#aheadTo(round, decided);
    // A slow owner stays a member, and votes. Its lane is revoked once, and it keeps ahead by itself from then on.
    const isSlow = this.lateness.check(mayRevoke && !isAway, decided, round + this.#aheadRounds / 2, nowMs);
    const to = isAway || isSlow ? ahead : this.#abandonedTo(decided);
    if (to === undefined || !mayRevoke) {
      this.#dueAtMs = undefined;
      return undefined;
    }

    const turn = view.turnAfter(this.lane);
    const ballot = view.highest(this.lane, "promised");
    // A slow lane moves all the time, and that is no sign that a revocation has worked.
    if (this.#dueAtMs === undefined || (decided > this.#decided && !isSlow)) {
      // An abandoned run looks at first like one that is still going.
      this.#dueAtMs = nowMs + (isAway || isSlow ? turn : turn + 1) * view.quorumPatienceMs;
      this.#backOff = 1;
    } else if (ballot > this.#ballot && ballot % view.member.size !== view.member.self) {
      this.#dueAtMs = Math.max(this.#dueAtMs, nowMs + (turn + 1) * this.#backOff * view.quorumPatienceMs);
    }
    this.#ballot = ballot;
    this.#decided = decided;
    if (nowMs < this.#dueAtMs) return undefined;

    this.#dueAtMs = nowMs + (turn + 1) * this.#backOff * view.quorumPatienceMs;
    this.#backOff = Math.min(2 * this.#backOff, MAX_BACK_OFF);
    return { lane: this.lane, to };
  }

  /** An owner that is still in an earlier epoch cannot even skip. */
  #isLeftBehind(nowMs: number): boolean {
    if (this.#view.lagOf(this.lane) <= 0) this.#inEpochAtMs = nowMs;
    this.#inEpochAtMs ??= nowMs;
    return nowMs - this.#inEpochAtMs > 2 * this.#view.patienceMs;
  }

  /** A lane whose owner is down is kept decided well ahead of need. */
  #aheadTo(round: number, decided: number): number | undefined {
    return decided < round + this.#aheadRounds / 2 ? round + this.#aheadRounds : undefined;
  }

  /** A revoker that stopped half way leaves suggestions that nobody may vote for. Someone must finish. */
  #abandonedTo(decided: number): number | undefined {
    const stuck = at(this.#view.member.lanes, this.lane).firstSuggested?.round;
    if (stuck === undefined || stuck < decided) return undefined;
    const contested = this.#view.highest(this.lane, "contested");
    return stuck < contested ? contested : undefined;
  }
}
