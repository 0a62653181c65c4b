import { at } from "../common/assert.js";
import { times } from "../common/collections.js";
import type { Member } from "../mencius/member.js";
import type { LaneProgress, Progress } from "../mencius/messages.js";
import type { Timing } from "./frame.js";
import type { Mesh } from "./mesh.js";

/** What the policies know of a group. It may be wrong, and that costs only time. */
export class GroupView {
  readonly member: Member;
  readonly mesh: Mesh;
  /** Each peer's latest progress, which on the WAN may be newer than what the site log holds. */
  readonly progress: Progress[];
  /** How long one exchange with the farthest peer may take before it is given up for lost. */
  patienceMs: number;
  readonly #timing: Timing;

  constructor(member: Member, mesh: Mesh, timing: Timing) {
    this.member = member;
    this.mesh = mesh;
    this.progress = times(member.size, (peer) => member.progressOf(peer));
    this.patienceMs = timing.timeoutMs;
    this.#timing = timing;
  }

  refresh(): void {
    this.patienceMs = this.#timing.timeoutMs / 2 + 3 * this.mesh.rttMs;
  }

  laneOf(peer: number, lane: number): LaneProgress {
    return at(peer === this.member.self ? this.member.lanes : at(this.progress, peer).lanes, lane);
  }

  /** The highest value of one counter of a lane among the members that are up. */
  highest(lane: number, counter: "decided" | "contested" | "promised"): number {
    let highest = 0;
    for (let peer = 0; peer < this.member.size; peer++) {
      if (this.mesh.isUp(peer)) highest = Math.max(highest, this.laneOf(peer, lane)[counter]);
    }
    return highest;
  }

  /** How many members that are up come after `member` in rank and before this one. */
  turnAfter(member: number, isCandidate: (peer: number) => boolean = () => true): number {
    const { self, size } = this.member;
    let turn = 0;
    for (let peer = (member + 1) % size; peer !== self; peer = (peer + 1) % size) {
      if (this.mesh.isUp(peer) && isCandidate(peer)) turn++;
    }
    return turn;
  }
}
