import { assert, at } from "../common/assert.js";
import { firstIndexWhere } from "../common/collections.js";
import type { LaneProgress } from "./messages.js";
import { clip, type Span, totalWeight, type Value, type Vote, weight } from "./span.js";

export interface LaneState {
  readonly decided: number;
  readonly known: number;
  readonly contested: number;
  readonly promised: number;
  readonly accepted: readonly Vote[];
}

/** A lane of which nothing is known from `round` on, and nothing below was voted for. */
export function laneFrom(round: number): LaneState {
  return { decided: round, known: round, contested: round, promised: 0, accepted: [] };
}

/** Told of each value that stable storage must gain or, without data, lose. */
export type Journal = (round: number, data: Uint8Array | undefined) => void;

/**
 * What one member holds of one member's slots. See `LaneProgress` for the counters.
 *
 *     #values:  | delivered, kept for teaching | chosen | suggested |
 *     rounds:   #cachedFrom            undelivered  decided      known
 */
export class Lane {
  decided: number;
  known: number;
  contested: number;
  promised: number;
  /** Revocations accepted and not yet decided. */
  accepted: readonly Vote[];
  /** The first round not delivered. */
  undelivered: number;
  heldBytes: number;
  /** Counts the votes for its suggestions, so that a sender knows when its progress is news. */
  voteCount = 0;
  /** Stable storage has dropped the rounds below this. Its owner keeps it current; no decision depends on it. */
  trimmed = 0;

  readonly #values: Value[];
  readonly #journal: Journal;
  #deliveredCount = 0;
  #decidedCount: number;
  #cachedFrom: number;
  #cachedBytes = 0;

  /** `values` are the stored values from round `undelivered` on. */
  constructor(state: LaneState, undelivered: number, values: readonly Value[], journal: Journal) {
    this.decided = state.decided;
    this.known = state.known;
    this.contested = state.contested;
    this.promised = state.promised;
    this.accepted = state.accepted;
    this.undelivered = undelivered;
    this.heldBytes = totalWeight(values);
    this.#values = [...values];
    this.#journal = journal;
    this.#cachedFrom = undelivered;
    this.#decidedCount = this.#indexOf(state.decided);
    assert(undelivered <= this.decided && this.decided <= this.known, "a lane's counters are in order");
  }

  /** The oldest value that is not delivered, chosen or not. */
  get firstHeld(): Value | undefined {
    return this.#values[this.#deliveredCount];
  }

  /** The oldest suggestion that is not decided. */
  get firstSuggested(): Value | undefined {
    return this.#values[this.#decidedCount];
  }

  /** The oldest chosen value that is not delivered. */
  get firstChosen(): Value | undefined {
    return this.#deliveredCount < this.#decidedCount ? this.#values[this.#deliveredCount] : undefined;
  }

  /** The newest chosen value that is not delivered. */
  get lastChosen(): Value | undefined {
    return this.#deliveredCount < this.#decidedCount ? this.#values[this.#decidedCount - 1] : undefined;
  }

  get heldCount(): number {
    return this.#values.length - this.#deliveredCount;
  }

  /** The values that are not delivered, chosen or not. */
  get held(): Value[] {
    return this.#values.slice(this.#deliveredCount);
  }

  /** Rounds below this are only in stable storage. */
  get cachedFrom(): number {
    return this.#cachedFrom;
  }

  /** Takes the owner's suggestions and skips. Returns whether a value was new. */
  extend(span: Span): boolean {
    assert(span.from <= this.known, "a lane has no gaps");
    const count = this.#values.length;
    for (const value of span.values) {
      if (value.round < this.known) continue;
      this.#values.push(value);
      this.heldBytes += weight(value);
      this.#journal(value.round, value.data);
    }
    this.known = Math.max(this.known, span.to);
    return this.#values.length > count;
  }

  /** Decides suggestions while `isChosen` holds. Skips need no quorum: only the owner could fill them. */
  advance(isChosen: (round: number) => boolean): void {
    while (this.firstSuggested && isChosen(this.firstSuggested.round)) this.#decidedCount++;
    this.decided = this.firstSuggested?.round ?? this.known;
    if (this.accepted.length > 0) this.accepted = this.accepted.filter((vote) => vote.span.to > this.decided);
  }

  /** Takes a decided span. Returns the suggestions that lost to a no-op. */
  learn(span: Span): Value[] {
    assert(span.from <= this.decided && this.decided < span.to, "a lesson continues the decided rounds");
    const chosen = clip(span, this.decided, span.to).values;
    const later = this.#values.splice(this.#indexOf(span.to));
    const replaced = new Map(this.#values.splice(this.#decidedCount).map((value) => [value.round, value]));
    this.heldBytes += totalWeight(chosen) - totalWeight([...replaced.values()]);
    for (const value of chosen) {
      this.#values.push(value);
      if (!replaced.delete(value.round)) this.#journal(value.round, value.data);
    }
    for (const round of replaced.keys()) this.#journal(round, undefined);
    this.#decidedCount = this.#values.length;
    for (const value of later) this.#values.push(value);
    this.decided = span.to;
    this.known = Math.max(this.known, span.to);
    this.contested = Math.max(this.contested, span.to);
    return [...replaced.values()];
  }

  /** Counts every round below `round` as delivered, without its value. Returns the values that it held there. */
  leap(round: number): Value[] {
    if (round <= this.undelivered) return [];
    const passed = this.#values.splice(0, this.#indexOf(round));
    const held = passed.slice(this.#deliveredCount);
    if (round > this.decided) this.contested = Math.max(this.contested, round);
    this.decided = Math.max(this.decided, round);
    this.known = Math.max(this.known, round);
    this.undelivered = this.#cachedFrom = round;
    this.heldBytes -= totalWeight(held);
    this.#deliveredCount = this.#cachedBytes = 0;
    this.#decidedCount = this.#indexOf(this.decided);
    return held;
  }

  /** Starts a new epoch at `round`. Returns the undelivered values, which are void. */
  restart(round: number): Value[] {
    assert(round >= this.undelivered, "an epoch starts after all that was delivered");
    const voided = this.#values.splice(this.#deliveredCount);
    for (const value of voided) this.#journal(value.round, undefined);
    Object.assign(this, laneFrom(round));
    this.undelivered = round;
    this.heldBytes = 0;
    this.#decidedCount = this.#deliveredCount;
    return voided;
  }

  accept(vote: Vote): void {
    const covered = ({ span }: Vote) => vote.span.from <= Math.max(span.from, this.decided) && span.to <= vote.span.to;
    this.accepted = [...this.accepted.filter((old) => !covered(old)), vote];
  }

  /** Every vote held for the undecided rounds [from, to). */
  votes(from: number, to: number): Vote[] {
    const suggested = { ballot: 0, span: this.read(from, to, Infinity) };
    const revoked = this.accepted.map(({ ballot, span }) => ({ ballot, span: clip(span, from, to) }));
    return [suggested, ...revoked.filter(({ span }) => span.from < span.to)];
  }

  /** Delivers `firstChosen`, and keeps between one and two times `cacheBytes` of delivered values. */
  deliver(cacheBytes: number): void {
    const value = this.firstChosen;
    assert(value, "only a chosen value is delivered");
    this.#deliveredCount++;
    this.undelivered = value.round + 1;
    this.heldBytes -= weight(value);
    this.#cachedBytes += weight(value);
    if (this.#cachedBytes <= 2 * cacheBytes) return;

    let count = 0;
    while (this.#cachedBytes > cacheBytes) this.#cachedBytes -= weight(at(this.#values, count++));
    this.#cachedFrom = at(this.#values, count - 1).round + 1;
    this.#values.splice(0, count);
    this.#deliveredCount -= count;
    this.#decidedCount -= count;
  }

  /** The values in [from, to), cut short after about `maxBytes`. */
  read(from: number, to: number, maxBytes: number): Span {
    assert(from >= this.#cachedFrom, "older rounds are read from storage");
    const values: Value[] = [];
    for (let index = this.#indexOf(from), bytes = 0; ; index++) {
      const value = this.#values[index];
      if (!value || value.round >= to) return { from, to, values };
      if (bytes >= maxBytes) return { from, to: value.round, values };
      values.push(value);
      bytes += weight(value);
    }
  }

  progress(): LaneProgress {
    const { decided, known, contested, promised, heldBytes, trimmed } = this;
    return { decided, known, contested, promised, heldBytes, trimmed };
  }

  save(): LaneState {
    const { decided, known, contested, promised, accepted } = this;
    return { decided, known, contested, promised, accepted };
  }

  #indexOf(round: number): number {
    return firstIndexWhere(this.#values, (value) => value.round >= round);
  }
}
