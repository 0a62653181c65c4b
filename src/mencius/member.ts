import { assert, at } from "../common/assert.js";
import { times } from "../common/collections.js";
import { Campaign, pledge } from "./campaign.js";
import { Electorate, type Epoch, type Slot } from "./epoch.js";
import { Lane, type LaneState, laneFrom } from "./lane.js";
import type { Accept, Message, Pledge, Prepare, Progress, Propose, Suggest } from "./messages.js";
import type { Span, Value } from "./span.js";
import { type Cursor, type MemberState, type StoredMember, silence } from "./stored.js";

export interface MemberOptions {
  /** This member's rank. */
  readonly self: number;
  /** The epoch that the stored state belongs to. */
  readonly epoch: Epoch;
  /** How much of each lane's past stays in memory. It never changes a decision. */
  readonly cacheBytes: number;
}

export interface Decision extends Slot, Value {}

type Content = Omit<Message, "epoch">;

/** Stores the value of a slot or, without data, removes it. */
export interface SlotWrite extends Slot {
  readonly data: Uint8Array | undefined;
}

export interface Addressed {
  readonly to: number;
  readonly message: Message;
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
  readonly lanes: Lane[];
  electorate: Electorate;
  horizon: number;
  position: number;

  /** Whether the member has made a vote, promise or skip that is not durable. */
  mustSync = false;
  readonly writes: SlotWrite[] = [];
  readonly outbox: Addressed[] = [];

  readonly #cacheBytes: number;
  readonly #campaigns = new Map<number, Campaign>();

  constructor({ self, epoch, cacheBytes }: MemberOptions, { state, cursor, values }: StoredMember) {
    this.self = self;
    this.horizon = state.horizon;
    this.position = cursor.position;
    this.lanes = state.lanes.map((lane, rank) => this.#open(rank, lane, at(cursor.rounds, rank), at(values, rank)));
    this.electorate = new Electorate(self, epoch, state, state.peers);
    this.#cacheBytes = cacheBytes;
    for (const saved of state.campaigns) this.#campaigns.set(saved.lane, new Campaign(saved));
  }

  get epoch(): Epoch {
    return this.electorate.epoch;
  }

  get size(): number {
    return this.lanes.length;
  }

  /** Only a voter has a lane. Any other member just learns. */
  get isVoter(): boolean {
    return this.electorate.isVoter(this.self);
  }

  get own(): Lane {
    return at(this.lanes, this.self);
  }

  /** The round of this member's next suggestion. */
  get index(): number {
    return this.own.known;
  }

  /** Whether any value is waiting to be chosen or delivered. */
  get holdsValues(): boolean {
    return this.lanes.some((lane) => lane.heldCount > 0);
  }

  /** Orders `data` exactly once. If a revocation overrules it, it is suggested again, after later ones. */
  suggest(data: Uint8Array): void {
    assert(this.isVoter, "only a voter suggests");
    const round = this.index;
    this.own.extend({ from: round, to: round + 1, values: [{ round, data }] });
    this.horizon = round + 1;
    this.mustSync = true;
    this.#advance(this.self);
  }

  /** Gives up this member's unused rounds below `round`. */
  skipTo(round: number): void {
    if (round <= this.index || !this.isVoter) return;
    this.own.extend({ from: this.index, to: round, values: [] });
    this.mustSync = true;
    this.#advance(this.self);
  }

  /** Starts a Paxos run that decides a lane up to round `to`, exclusive. It replaces an unfinished run. */
  revoke(lane: number, to: number): void {
    const { electorate } = this;
    assert(electorate.mayRevoke(lane), "nobody revokes a lane that its owner decides alone");
    const { decided: from, promised } = at(this.lanes, lane);
    if (to <= from) return;
    const highest = Math.max(promised, ...electorate.peers.map((peer) => at(peer.lanes, lane).promised));
    const ballot = (Math.floor(highest / this.size) + 1) * this.size + this.self;
    const prepare = { lane, ballot, from, to };
    this.#campaigns.set(lane, new Campaign({ ...prepare, quorum: electorate.quorum, voters: [], votes: [] }));
    this.#broadcast({ prepare });
  }

  /** Gives up these members for good. See `Electorate`. */
  fence(ranks: readonly number[]): void {
    if (!this.electorate.fence(ranks)) return;
    this.#campaigns.clear();
    this.mustSync = true;
    this.#advanceAll();
  }

  /**
   * Ends the epoch. The caller does this on delivering a stop sign, before it delivers any more. Every undelivered
   * slot is void, and each lane starts afresh at its place in `rounds`. Returns this member's own void values.
   */
  enter(epoch: Epoch, rounds: readonly number[]): Value[] {
    const voided = this.lanes.map((lane, rank) => lane.restart(at(rounds, rank)));
    for (const round of rounds.slice(this.size)) this.lanes.push(this.#open(this.size, laneFrom(round), round, []));
    const exclusions = this.electorate.exclusionsIn(epoch);
    const peers = times(this.size, () => silence(this.size));
    this.electorate = new Electorate(this.self, epoch, exclusions, peers);
    this.#campaigns.clear();
    this.mustSync = true;
    this.horizon = 0;
    this.#heardOf(Math.max(...rounds));
    return at(voided, this.self);
  }

  receive(from: number, message: Message): void {
    if (!this.electorate.heeds(from, message)) return;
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
    this.#advanceAll();
    return at(passed, this.self);
  }

  /** The next value of the total order, if every slot before it is decided. */
  deliver(): Decision | undefined {
    let next = this.self;
    let lowest = Infinity;
    for (const rank of this.electorate.voters) {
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
    const { horizon, position } = this;
    const { fenced, ignored } = this.electorate;
    return { horizon, position, lanes: this.lanes.map((lane) => lane.progress()), fenced, ignored };
  }

  /** The last progress received from another member. */
  progressOf(peer: number): Progress {
    return at(this.electorate.peers, peer);
  }

  cursor(): Cursor {
    return { position: this.position, rounds: this.lanes.map((lane) => lane.undelivered) };
  }

  save(): MemberState {
    return {
      horizon: this.horizon,
      lanes: this.lanes.map((lane) => lane.save()),
      peers: [...this.electorate.peers],
      campaigns: [...this.#campaigns.values()].sort((a, b) => a.lane - b.lane).map((campaign) => campaign.save()),
      fenced: this.electorate.fenced,
      ignored: this.electorate.ignored,
    };
  }

  #open(rank: number, state: LaneState, undelivered: number, values: readonly Value[]): Lane {
    return new Lane(state, undelivered, values, (round, data) => this.writes.push({ lane: rank, round, data }));
  }

  #onProgress(from: number, progress: Progress): void {
    this.electorate.observe(from, progress);
    if (this.electorate.ignored.length > 0) this.electorate.heedAgain(this.electorate.lapsedBy(progress));
    if (progress.fenced.length > 0) this.fence(progress.fenced);
    this.#heardOf(progress.horizon);
    // Suggesting where a peer no longer votes would only waste the suggestion.
    this.skipTo(at(progress.lanes, this.self).contested);
    this.#advanceAll();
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
    const span = this.#campaigns.get(promise.lane)?.promised(voter, promise);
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
    const span = this.#campaigns.get(lane)?.accepted(voter, ballot);
    if (span) this.#broadcast({ learn: { lane, span } });
  }

  #promise(rank: number, ballot: number, to: number): void {
    const lane = at(this.lanes, rank);
    lane.promised = ballot;
    lane.contested = Math.max(lane.contested, to);
    this.mustSync = true;
    const campaign = this.#campaigns.get(rank);
    if (campaign && campaign.ballot < ballot && !campaign.chosen) this.#campaigns.delete(rank);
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

  #advanceAll(): void {
    for (const rank of this.electorate.voters) this.#advance(rank);
  }

  #advance(rank: number): void {
    const lane = at(this.lanes, rank);
    lane.advance((round) => this.electorate.hasChosen(rank, round, lane));
    const campaign = this.#campaigns.get(rank);
    if (!campaign) return;
    // A revoker that was behind its voters applies its own result once it has caught up.
    const { chosen } = campaign;
    if (lane.decided < (chosen?.from ?? campaign.to)) return;
    this.#campaigns.delete(rank);
    if (chosen) this.#learn(rank, chosen);
  }

  #broadcast(content: Content): void {
    for (let to = 0; to < this.size; to++) if (to !== this.self) this.#send(to, content);
    this.#send(this.self, content);
  }

  #send(to: number, content: Content): void {
    const message = { epoch: this.epoch.number, ...content };
    if (to === this.self) this.receive(to, message);
    else this.outbox.push({ to, message });
  }
}

function endOfValues(span: Span): number {
  return (span.values.at(-1)?.round ?? -1) + 1;
}
