import { at } from "../common/assert.js";
import type { Member } from "../mencius/member.js";
import type { LaneProgress, Progress } from "../mencius/messages.js";
import { NO_PROGRESS } from "../mencius/stored.js";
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
  /** Whether paths to and from enough voters are confirmed. After a disaster, all survivors are enough. */
  hasQuorum = false;
  /** The round trip within which a quorum answers, and the patience that goes with it. A slow peer changes neither. */
  quorumRttMs = 0;
  quorumPatienceMs: number;
  readonly #leastPatienceMs: number;
  /** The epoch that each progress is from. */
  readonly #epochs: number[];

  constructor(member: Member, mesh: Mesh, timing: Timing) {
    this.member = member;
    this.mesh = mesh;
    this.progress = [...member.electorate.peers];
    this.#epochs = this.progress.map(() => member.epoch.number);
    // A long time-out is there to spare members from suspicion, not to make a lost message cost more.
    this.#leastPatienceMs = Math.min(timing.timeoutMs / 2, 4 * timing.heartbeatMs);
    this.patienceMs = this.quorumPatienceMs = 2 * this.#leastPatienceMs;
  }

  refresh(): void {
    const { mesh, member } = this;
    const { voters, survivors, quorum } = member.electorate;
    const confirmed = survivors.filter((voter) => mesh.isConfirmed(voter)).length;
    this.hasQuorum = confirmed > voters.length / 2 || (confirmed > 0 && confirmed === survivors.length);
    const others = survivors.filter((peer) => peer !== member.self && mesh.isUp(peer));
    const rttsMs = others.map((peer) => at(mesh.links, peer).rttMs || mesh.rttMs).sort((a, b) => a - b);
    this.quorumRttMs = rttsMs[Math.min(quorum - 2, rttsMs.length - 1)] ?? 0;
    this.patienceMs = this.#leastPatienceMs + 3 * mesh.rttMs;
    this.quorumPatienceMs = this.#leastPatienceMs + 3 * this.quorumRttMs;
  }

  observe(peer: number, epoch: number, progress: Progress): void {
    this.progress[peer] = progress;
    this.#epochs[peer] = epoch;
  }

  /** How many epochs a peer is behind this member; below 0 if it is ahead. */
  lagOf(peer: number): number {
    return peer === this.member.self ? 0 : this.member.epoch.number - (this.#epochs[peer] ?? 0);
  }

  /** What a peer in an earlier epoch has decided may be void. */
  isInformed(peer: number): boolean {
    return this.mesh.isUp(peer) && this.lagOf(peer) <= 0;
  }

  laneOf(peer: number, lane: number): LaneProgress {
    return (peer === this.member.self ? this.member.lanes : this.progress[peer]?.lanes)?.[lane] ?? NO_PROGRESS;
  }

  /** The highest value of one counter of a lane among the members that are up. */
  highest(lane: number, counter: "decided" | "contested" | "promised"): number {
    let highest = 0;
    for (let peer = 0; peer < this.member.size; peer++) {
      if (this.isInformed(peer)) highest = Math.max(highest, this.laneOf(peer, lane)[counter]);
    }
    return highest;
  }

  /** How many voters that are up come after `member` in rank and before this one. */
  turnAfter(member: number, isCandidate: (peer: number) => boolean = () => true): number {
    const { self, size, electorate } = this.member;
    let turn = 0;
    for (let peer = (member + 1) % size; peer !== self; peer = (peer + 1) % size) {
      if (electorate.isVoter(peer) && this.isInformed(peer) && isCandidate(peer)) turn++;
    }
    return turn;
  }
}
