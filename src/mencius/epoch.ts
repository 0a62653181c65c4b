import { at } from "../common/assert.js";
import type { LaneProgress, Message, Progress } from "./messages.js";

/** Whose votes choose a suggestion: a majority's, or its owner's alone. The latter forbids revocation. */
export type CommitMode = "majority" | "origin";

export interface Slot {
  readonly lane: number;
  readonly round: number;
}

/** How many past epochs a member can teach. One that is further behind needs a snapshot. */
export const TAUGHT_EPOCHS = 32;

/** A stretch of the log with fixed members. It ends at the first stop sign that is delivered in it. */
export interface Epoch {
  readonly number: number;
  readonly commit: CommitMode;
  /** Whether a fence from the last epoch only makes a member ignore the lost ones, until the survivors agree. */
  readonly fencesLapse: boolean;
  /** By rank. A group's ranks only grow, and all its epochs share one series of rounds. */
  readonly roles: readonly ("voter" | "learner" | "absent")[];
  /** The stop signs of the last epochs, oldest first. */
  readonly ends: readonly Slot[];
}

/** The first round of a lane that is void in epoch `asked`; 0 if that is not known. */
export function endOf({ number, ends }: Epoch, asked: number, lane: number): number {
  if (asked === number) return Infinity;
  const stop = ends[ends.length - (number - asked)];
  return stop ? stop.round + (lane <= stop.lane ? 1 : 0) : 0;
}

/** Whom a member shuts out after a disaster, by rank. */
export type Exclusions = Pick<Progress, "fenced" | "ignored">;

/**
 * Whose word counts in one epoch, and what they last said.
 *
 * After a disaster the survivors fence the lost members, and ignore them from then on. Once every survivor has said
 * that it fences the same ones, the quorum is all survivors. That keeps whatever any of them has decided.
 *
 * A fence holds in the epoch for which an operator ordered it. If another stop sign ends that epoch first, the lost
 * members may have reached the next one by another history, so the survivors go on ignoring them. A member that was away
 * cannot tell what has become of its old fence, so it is raised again only once every survivor says that it does so too.
 */
export class Electorate {
  readonly epoch: Epoch;
  readonly voters: readonly number[];
  readonly peers: Progress[];
  fenced: readonly number[];
  ignored: readonly number[];
  /** The voters that are not fenced. */
  survivors: readonly number[];
  readonly #self: number;

  constructor(self: number, epoch: Epoch, { fenced, ignored }: Exclusions, peers: readonly Progress[]) {
    this.epoch = epoch;
    this.voters = [...epoch.roles.keys()].filter((rank) => epoch.roles[rank] === "voter");
    this.peers = [...peers];
    this.fenced = fenced;
    this.ignored = ignored;
    this.survivors = this.voters.filter((rank) => !fenced.includes(rank));
    this.#self = self;
  }

  get quorum(): number {
    return this.#survivorsAgree ? this.survivors.length : Math.floor(this.voters.length / 2) + 1;
  }

  isVoter(rank: number): boolean {
    return this.epoch.roles[rank] === "voter";
  }

  excludes(rank: number): boolean {
    return this.fenced.includes(rank) || this.ignored.includes(rank);
  }

  mayRevoke(lane: number): boolean {
    if (!this.isVoter(this.#self) || !this.isVoter(lane)) return false;
    return this.epoch.commit === "majority" || (this.fenced.includes(lane) && this.#survivorsAgree);
  }

  /** Learners may teach, and be taught. All else passes between voters. */
  heeds(from: number, { epoch, progress, suggest, learn, prepare, promise, propose, accept }: Message): boolean {
    if (epoch !== this.epoch.number || this.excludes(from)) return false;
    if (learn) return this.isVoter(learn.lane);
    if (!this.isVoter(from)) return false;
    if (progress) return progress.lanes.length === this.peers.length;
    const lane = (prepare ?? promise ?? propose ?? accept)?.lane ?? -1;
    return Boolean(suggest) || (this.isVoter(this.#self) && this.isVoter(lane));
  }

  observe(from: number, progress: Progress): void {
    this.peers[from] = progress;
  }

  /** Returns whether that was news. */
  fence(ranks: readonly number[]): boolean {
    const isPresent = (rank: number) => (this.epoch.roles[rank] ?? "absent") !== "absent";
    const all = [...new Set([...this.fenced, ...ranks.filter(isPresent)])].sort((a, b) => a - b);
    if (all.length === this.fenced.length || all.includes(this.#self)) return false;
    this.fenced = all;
    this.survivors = this.voters.filter((rank) => !all.includes(rank));
    return true;
  }

  /** The ignored members that a survivor heeds. It was never part of a quorum without them, so there was none. */
  lapsedBy({ fenced, ignored }: Exclusions): number[] {
    return this.ignored.filter((rank) => !fenced.includes(rank) && !ignored.includes(rank));
  }

  /** Whether every voter that is heeded ignores the same members, so that their eviction is still under way. */
  get mayFenceAgain(): boolean {
    const agrees = (voter: number) => voter === this.#self || this.lapsedBy(at(this.peers, voter)).length === 0;
    const isPending = this.ignored.some((rank) => !this.fenced.includes(rank));
    return isPending && this.voters.every((voter) => this.excludes(voter) || agrees(voter));
  }

  heedAgain(ranks: readonly number[]): void {
    this.ignored = this.ignored.filter((rank) => !ranks.includes(rank));
  }

  /** Whom to shut out in a later epoch. A newcomer may have copied the history of the fenced members, so it is too. */
  exclusionsIn({ roles, fencesLapse }: Epoch): Exclusions {
    const isLost = (rank: number) => this.fenced.length > 0 && !this.survivors.includes(rank);
    const present = [...roles.keys()].filter((rank) => roles[rank] !== "absent" && rank !== this.#self);
    const excluded = present.filter((rank) => isLost(rank) || this.ignored.includes(rank));
    return fencesLapse ? { fenced: [], ignored: excluded } : { fenced: excluded, ignored: [] };
  }

  /** Whether the owner's suggestion at `round` is chosen, given this member's `own` view of that lane. */
  hasChosen(owner: number, round: number, own: LaneProgress, peers: readonly Progress[] = this.peers): boolean {
    if (this.epoch.commit === "origin") return true;
    let votes = 0;
    for (const voter of this.survivors) {
      const view = voter === this.#self ? own : at(at(peers, voter).lanes, owner);
      if (round >= view.contested && round < view.decided) return true;
      if (voter === owner || (round >= view.contested && round < view.known)) votes++;
    }
    return votes >= this.quorum;
  }

  get #survivorsAgree(): boolean {
    if (this.fenced.length === 0) return false;
    const agrees = (voter: number) =>
      voter === this.#self || at(this.peers, voter).fenced.join() === this.fenced.join();
    return this.survivors.every(agrees);
  }
}
