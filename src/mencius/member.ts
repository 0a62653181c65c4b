import { assert, at } from "../common/assert.js";
import { times } from "../common/collections.js";
import { Campaign, type CampaignState, pledge } from "./campaign.js";
import { EMPTY_LANE, Lane, type LaneState } from "./lane.js";
import type { Accept, LaneProgress, Message, Pledge, Prepare, Progress, Propose, Suggest } from "./messages.js";
import type { Span, Value } from "./span.js";

export interface MemberOptions {
  /** This member's rank. */
  readonly self: number;
  readonly size: number;
  /** Whose votes choose a suggestion: a majority's, or its owner's alone. The latter forbids revocation. */
  readonly commit: "majority" | "origin";
  /** How much of each lane's past stays in memory. It never changes a decision. */
  readonly cacheBytes: number;
}

export interface MemberState {
  readonly horizon: number;
  readonly lanes: readonly LaneState[];
  readonly peers: readonly Progress[];
  readonly campaigns: readonly CampaignState[];
}

export interface Cursor {
  readonly position: number;
  readonly rounds: readonly number[];
}

/** A member as stable storage holds it. Delivery resumes at `cursor`, which may be older than `state`. */
export interface StoredMember {
  readonly state: MemberState;
  readonly cursor: Cursor;
  /** For each lane, its values from the cursor on. */
  readonly values: readonly (readonly Value[])[];
}

export interface Decision extends Value {
  readonly lane: number;
}

/** Stores the value of a slot or, without data, removes it. */
export interface SlotWrite {
  readonly lane: number;
  readonly round: number;
  readonly data: Uint8Array | undefined;
}

export interface Addressed {
  readonly to: number;
  readonly message: Message;
}

export function foundingMember(size: number): StoredMember {
  const nothing = { horizon: 0, position: 0, lanes: times(size, () => ({ ...EMPTY_LANE, heldBytes: 0, trimmed: 0 })) };
  return {
    state: { horizon: 0, lanes: times(size, () => EMPTY_LANE), peers: times(size, () => nothing), campaigns: [] },
    cursor: { position: 0, rounds: times(size, () => 0) },
    values: times(size, () => []),
  };
}

/**
 * One member of a Mencius group: a deterministic state machine with no I/O, clock or randomness.
 *
 * After any number of inputs, the caller must, in this order:
 * 1. if `mustSync`, clear it and make `writes` and `save()` durable together;
 * 2. send `outbox`, `progress()` and the new part of `own`, and act on what `deliver()` returned.
 *
 * Suggestions, skips and votes are read from the state rather than queued as messages, so whoever holds
 * a copy of the member can send them, and send them again.
 */
export class Member {
  readonly self: number;
  readonly size: number;
  readonly majority: number;
  readonly mayRevoke: boolean;
  readonly lanes: readonly Lane[];
  horizon: number;
  position: number;

  /** Whether the member has made a vote, promise or skip that is not durable. */
  mustSync = false;
  readonly writes: SlotWrite[] = [];
  readonly outbox: Addressed[] = [];

  readonly #cacheBytes: number;
  readonly #peers: Progress[];
  readonly #campaigns: (Campaign | undefined)[];

  constructor(options: MemberOptions, { state, cursor, values }: StoredMember) {
    this.self = options.self;
    this.size = options.size;
    this.majority = Math.floor(options.size / 2) + 1;
    this.mayRevoke = options.commit === "majority";
    this.horizon = state.horizon;
    this.position = cursor.position;
    this.lanes = times(this.size, (lane) => {
      const journal = (round: number, data: Uint8Array | undefined) => this.writes.push({ lane, round, data });
      return new Lane(at(state.lanes, lane), at(cursor.rounds, lane), at(values, lane), journal);
    });
    this.#cacheBytes = options.cacheBytes;
    this.#peers = [...state.peers];
    this.#campaigns = times(this.size, () => undefined);
    for (const saved of state.campaigns) this.#campaigns[saved.lane] = new Campaign(saved, this.majority);
  }

  get own(): Lane {
    return at(this.lanes, this.self);
  }

  /** The round of this member's next suggestion. */
  get index(): number {
    return this.own.known;
  }

  /** Orders `data` exactly once. If a revocation overrules it, it is suggested again, after later ones. */
  suggest(data: Uint8Array): void {
    const round = this.index;
    this.own.extend({ from: round, to: round + 1, values: [{ round, data }] });
    this.horizon = round + 1;
    this.mustSync = true;
    this.#advance(this.self);
  }

  /** Gives up this member's unused rounds below `round`. */
  skipTo(round: number): void {
    if (round <= this.index) return;
    this.own.extend({ from: this.index, to: round, values: [] });
    this.mustSync = true;
    this.#advance(this.self);
  }

  /** Starts a Paxos run that decides a lane up to round `to`, exclusive. It replaces an unfinished run. */
  revoke(lane: number, to: number): void {
    assert(this.mayRevoke, "nobody revokes a lane that its owner decides alone");
    const { decided: from, promised } = at(this.lanes, lane);
    if (to <= from) return;
    const highest = Math.max(promised, ...this.#peers.map((peer) => at(peer.lanes, lane).promised));
    const ballot = (Math.floor(highest / this.size) + 1) * this.size + this.self;
    this.#campaigns[lane] = new Campaign({ lane, ballot, from, to, voters: [], votes: [] }, this.majority);
    this.#broadcast({ prepare: { lane, ballot, from, to } });
  }

  receive(from: number, message: Message): void {
    if (message.progress) this.#onProgress(from, message.progress);
    else if (message.suggest) this.#onSuggest(from, message.suggest);
    else if (message.learn) this.#learn(message.learn.lane, message.learn.span);
    else if (message.prepare) this.#onPrepare(from, message.prepare);
    else if (message.promise) this.#onPromise(from, message.promise);
    else if (message.propose) this.#onPropose(from, message.propose);
    else if (message.accept) this.#onAccept(from, message.accept);
  }

  /**
   * Moves delivery on to where another member has been, when the values before that are trimmed everywhere.
   * Returns this member's own values that it passed over. Only the caller can tell which of them were chosen.
   */
  leap(rounds: readonly number[]): Value[] {
    const passed = this.lanes.map((lane, rank) => lane.leap(at(rounds, rank)));
    this.mustSync = true;
    this.#heardOf(Math.max(...rounds));
    for (let lane = 0; lane < this.size; lane++) this.#advance(lane);
    return at(passed, this.self);
  }

  /** The next value of the total order, if every slot before it is decided. */
  deliver(): Decision | undefined {
    let next = 0;
    let lowest = Infinity;
    for (let rank = 0; rank < this.size; rank++) {
      const lane = at(this.lanes, rank);
      const round = lane.firstChosen?.round ?? lane.decided;
      if (round < lowest) [next, lowest] = [rank, round];
    }
    const lane = at(this.lanes, next);
    const value = lane.firstChosen;
    if (!value) return undefined;
    lane.deliver(this.#cacheBytes);
    this.position++;
    return { lane: next, round: value.round, data: value.data };
  }

  progress(): Progress {
    return { horizon: this.horizon, position: this.position, lanes: this.lanes.map((lane) => lane.progress()) };
  }

  /** The last progress received from another member. */
  progressOf(peer: number): Progress {
    return at(this.#peers, peer);
  }

  cursor(): Cursor {
    return { position: this.position, rounds: this.lanes.map((lane) => lane.undelivered) };
  }

  save(): MemberState {
    return {
      horizon: this.horizon,
      lanes: this.lanes.map((lane) => lane.save()),
      peers: [...this.#peers],
      campaigns: this.#campaigns.flatMap((campaign) => (campaign ? [campaign.save()] : [])),
    };
  }

  #onProgress(from: number, progress: Progress): void {
    this.#peers[from] = progress;
    this.#heardOf(progress.horizon);
    // Suggesting where a peer no longer votes would only waste the suggestion.
    this.skipTo(at(progress.lanes, this.self).contested);
    for (let lane = 0; lane < this.size; lane++) this.#advance(lane);
  }

  #onSuggest(owner: number, { span, attempt }: Suggest): void {
    const lane = at(this.lanes, owner);
    if (span.from > lane.known) {
      this.#send(owner, { resend: { from: lane.known, attempt } });
      return;
    }
    if (lane.extend(span)) {
      this.mustSync = true;
      lane.voteCount++;
    }
    this.#heardOf(endOfValues(span));
    this.#advance(owner);
  }

  #onPrepare(revoker: number, prepare: Prepare): void {
    const lane = at(this.lanes, prepare.lane);
    if (prepare.ballot <= lane.promised) return;
    this.#promise(prepare.lane, prepare.ballot, prepare.to);
    const from = Math.max(prepare.from, lane.decided);
    this.#send(revoker, { promise: pledge(prepare, from, lane.votes(from, prepare.to)) });
  }

  #onPromise(voter: number, promise: Pledge): void {
    const span = this.#campaigns[promise.lane]?.promised(voter, promise);
    // Accepting its own proposal makes it durable, so a revoker never makes two at one ballot.
    if (span) this.#broadcast({ propose: { lane: promise.lane, ballot: promise.ballot, span } });
  }

  #onPropose(revoker: number, { lane: rank, ballot, span }: Propose): void {
    const lane = at(this.lanes, rank);
    if (ballot < lane.promised) return;
    this.#promise(rank, ballot, span.to);
    lane.accept({ ballot, span });
    this.#send(revoker, { accept: { lane: rank, ballot } });
  }

  #onAccept(voter: number, { lane, ballot }: Accept): void {
    const span = this.#campaigns[lane]?.accepted(voter, ballot);
    if (span) this.#broadcast({ learn: { lane, span } });
  }

  #promise(rank: number, ballot: number, to: number): void {
    const lane = at(this.lanes, rank);
    lane.promised = ballot;
    lane.contested = Math.max(lane.contested, to);
    this.mustSync = true;
    const campaign = this.#campaigns[rank];
    if (campaign && campaign.ballot < ballot && !campaign.chosen) this.#campaigns[rank] = undefined;
    // A suggestion counts as its owner's vote, so the owner may make none in rounds it has promised away.
    if (rank === this.self) this.skipTo(to);
  }

  #learn(rank: number, span: Span): void {
    const lane = at(this.lanes, rank);
    if (span.from > lane.decided || span.to <= lane.decided) return;
    const overruled = lane.learn(span);
    this.#heardOf(endOfValues(span));
    if (rank === this.self) {
      this.mustSync = true;
      for (const { data } of overruled) this.suggest(data);
    }
    this.#advance(rank);
  }

  /** Only values move other members' indexes. Following a revoked range would use it up at once. */
  #heardOf(horizon: number): void {
    if (horizon <= this.horizon) return;
    this.horizon = horizon;
    this.skipTo(horizon);
  }

  #advance(rank: number): void {
    const lane = at(this.lanes, rank);
    lane.advance((round) => this.#isChosen(rank, round));
    const campaign = this.#campaigns[rank];
    if (!campaign) return;
    // A revoker that was behind its voters applies its own result once it has caught up.
    const { chosen } = campaign;
    if (lane.decided < (chosen?.from ?? campaign.to)) return;
    this.#campaigns[rank] = undefined;
    if (chosen) this.#learn(rank, chosen);
  }

  #isChosen(owner: number, round: number): boolean {
    if (!this.mayRevoke) return true;
    let votes = 1;
    for (let voter = 0; voter < this.size; voter++) {
      const view: LaneProgress = at(voter === this.self ? this.lanes : this.progressOf(voter).lanes, owner);
      if (round < view.contested) continue;
      if (round < view.decided) return true;
      if (round < view.known && voter !== owner) votes++;
    }
    return votes >= this.majority;
  }

  #broadcast(message: Message): void {
    for (let to = 0; to < this.size; to++) if (to !== this.self) this.#send(to, message);
    this.#send(this.self, message);
  }

  #send(to: number, message: Message): void {
    if (to === this.self) this.receive(to, message);
    else this.outbox.push({ to, message });
  }
}

function endOfValues(span: Span): number {
  return (span.values.at(-1)?.round ?? -1) + 1;
}
