import { at } from "../common/assert.js";
import type { Addressed } from "../mencius/member.js";
import type { GroupView } from "./view.js";

/** Asks to be taught one lane when its owner's feed and the usual votes will not decide it here. */
export class CatchUp {
  readonly #view: GroupView;
  readonly #lane: number;
  readonly #windowBytes: number;
  readonly #slowMs: number;
  #decided = -1;
  #stuckSinceMs = 0;
  #askedAtMs = -Infinity;
  #teachableAtMs = Infinity;
  #teacher = 0;

  constructor(view: GroupView, lane: number, windowBytes: number, slowMs = Infinity) {
    this.#view = view;
    this.#lane = lane;
    this.#windowBytes = windowBytes;
    this.#slowMs = slowMs;
  }

  /** Whether the rounds that this member needs next are trimmed at every peer that has decided them. */
  isStranded(nowMs: number): boolean {
    return nowMs - this.#teachableAtMs > this.#view.patienceMs;
  }

  tick(nowMs: number): Addressed | undefined {
    const { member, mesh } = this.#view;
    const lane = at(member.lanes, this.#lane);
    const teacher = this.#findTeacher(lane.decided);
    const behind = this.#view.highest(this.#lane, "decided") > lane.decided;
    if (teacher !== undefined || !behind || lane.decided !== this.#decided) this.#teachableAtMs = nowMs;
    if (lane.decided !== this.#decided || teacher === undefined) {
      this.#decided = lane.decided;
      this.#stuckSinceMs = nowMs;
      this.#askedAtMs = -Infinity;
    }
    // A full lane is waiting for another, which is the one to ask about.
    if (teacher === undefined || (lane.firstChosen && lane.heldBytes >= this.#windowBytes)) return undefined;

    const { patienceMs } = this.#view;
    const isRevoked =
      lane.decided < lane.contested ||
      (lane.firstSuggested?.round ?? Infinity) < this.#view.laneOf(teacher, this.#lane).contested;
    // A member that has gone on to the next epoch votes no more in this one.
    const waitingHelps = mesh.isUp(this.#lane) && !isRevoked && this.#view.lagOf(teacher) === 0;
    // An owner that froze between two sends is late only here, so nobody will revoke it.
    const waitMs = Math.min(patienceMs, this.#slowMs + 3 * mesh.rttMs);
    // Skips beyond the last value hold nothing up, and learning them would keep a quiet cluster writing.
    if (waitingHelps && (lane.decided >= member.horizon || nowMs - this.#stuckSinceMs < waitMs)) return undefined;
    if (nowMs - this.#askedAtMs < patienceMs) return undefined;

    // An unanswered request goes to the next teacher.
    this.#teacher = this.#askedAtMs === -Infinity ? teacher : (this.#findTeacher(lane.decided, 1) ?? teacher);
    this.#askedAtMs = nowMs;
    const ask = { lane: this.#lane, from: lane.decided };
    return { to: this.#teacher, message: { epoch: member.epoch.number, ask } };
  }

  #findTeacher(decided: number, skip = 0): number | undefined {
    const { member } = this.#view;
    for (let step = 0; step < member.size; step++) {
      const peer = (this.#teacher + skip + step) % member.size;
      const { trimmed, decided: theirs } = this.#view.laneOf(peer, this.#lane);
      if (peer !== member.self && trimmed <= decided && decided < theirs && this.#view.isInformed(peer)) return peer;
    }
    return undefined;
  }
}
