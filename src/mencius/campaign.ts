import { MiB } from "../common/units.js";
import type { Pledge, Prepare } from "./messages.js";
import { clip, type Span, shorten, strongest, type Vote } from "./span.js";

/**
 * A promise or proposal covers a shorter range rather than outgrow this, and a further run takes the rest.
 * It steers the replicated WAN member, so it is part of the rules and not a setting.
 */
const MAX_REVOKED_BYTES = 4 * MiB;

export interface CampaignState extends Prepare {
  /** Who promised or, once there is a proposal, who accepted it. */
  readonly voters: readonly number[];
  readonly votes: readonly Vote[];
  readonly proposal?: Span | undefined;
  readonly quorum: number;
}

/** The answer to `prepare` from a member that holds these votes for the rounds [from, prepare.to). */
export function pledge({ lane, ballot, to: asked }: Prepare, from: number, votes: readonly Vote[]): Pledge {
  const values = votes.flatMap((vote) => vote.span.values).sort((a, b) => a.round - b.round);
  const { to } = shorten({ from, to: Math.max(from, asked), values }, MAX_REVOKED_BYTES);
  const clipped = votes.map((vote) => ({ ballot: vote.ballot, span: clip(vote.span, from, to) }));
  return { lane, ballot, from, to, votes: clipped.filter(({ span }) => span.from < span.to) };
}

/** The revoker's side of one two-phase Paxos run over a range of one lane. */
export class Campaign {
  readonly lane: number;
  readonly ballot: number;
  readonly #quorum: number;
  #from: number;
  #to: number;
  #voters: readonly number[];
  #votes: readonly Vote[];
  #proposal: Span | undefined;

  constructor(state: CampaignState) {
    this.lane = state.lane;
    this.ballot = state.ballot;
    this.#quorum = state.quorum;
    this.#from = state.from;
    this.#to = state.to;
    this.#voters = state.voters;
    this.#votes = state.votes;
    this.#proposal = state.proposal ?? undefined;
  }

  get to(): number {
    return this.#to;
  }

  /** The proposal, once a quorum has accepted it. */
  get chosen(): Span | undefined {
    return this.#voters.length >= this.#quorum ? this.#proposal : undefined;
  }

  /** Counts a promise. Returns the proposal when this one completes a quorum. */
  promised(voter: number, { ballot, from, to, votes }: Pledge): Span | undefined {
    if (ballot !== this.ballot || this.#proposal || this.#voters.includes(voter)) return undefined;
    // Only the rounds that every voter reported on are safe to propose.
    this.#from = Math.max(this.#from, from);
    this.#to = Math.max(this.#from, Math.min(this.#to, to));
    this.#votes = [...this.#votes, ...votes];
    this.#voters = [...this.#voters, voter];
    if (this.#voters.length < this.#quorum) return undefined;

    this.#proposal = shorten(strongest(this.#votes, this.#from, this.#to), MAX_REVOKED_BYTES);
    this.#votes = [];
    this.#voters = [];
    return this.#proposal;
  }

  /** Counts an acceptance. Returns the proposal when this one completes a quorum. */
  accepted(voter: number, ballot: number): Span | undefined {
    if (ballot !== this.ballot || !this.#proposal || this.chosen || this.#voters.includes(voter)) return undefined;
    this.#voters = [...this.#voters, voter];
    return this.chosen;
  }

  save(): CampaignState {
    const { lane, ballot } = this;
    const range = { from: this.#from, to: this.#to };
    const tally = { voters: this.#voters, votes: this.#votes, quorum: this.#quorum };
    return { lane, ballot, ...range, ...tally, proposal: this.#proposal };
  }
}
