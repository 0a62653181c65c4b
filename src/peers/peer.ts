import { at } from "../common/assert.js";
import { MiB } from "../common/units.js";
import { endOf } from "../mencius/epoch.js";
import type { Member } from "../mencius/member.js";
import type { Ask, Message } from "../mencius/messages.js";
import type { Span } from "../mencius/span.js";
import { Feed, SPAN_BYTES } from "./feed.js";
import type { GroupView } from "./view.js";

const LESSON_BYTES = 1 * MiB;

/** Decided rounds that have left memory. The caller reads them from stable storage and calls `done`. */
export interface HistoryRead {
  readonly lane: number;
  readonly from: number;
  readonly to: number;
  readonly maxBytes: number;
  readonly done: (span: Span) => void;
}

/** All that one peer is owed in one epoch: this member's lane, its votes, and the lessons that the peer asks for. */
export class Peer {
  readonly rank: number;
  queue: Message[] = [];

  readonly #view: GroupView;
  readonly #member: Member;
  readonly #reads: HistoryRead[];
  readonly #feed: Feed;
  #life = 0;
  #wasFed = false;
  /** The count of votes that it has been told of. */
  #votes = 0;
  /** The lanes being read from stable storage for this peer. */
  readonly #reading = new Set<number>();

  constructor(rank: number, view: GroupView, windowBytes: number, reads: HistoryRead[]) {
    this.rank = rank;
    this.#view = view;
    this.#member = view.member;
    this.#reads = reads;
    this.#feed = new Feed(view.member, windowBytes, view.laneOf(rank, view.member.self));
  }

  get isOwed(): boolean {
    return this.queue.length > 0 || this.#feed.hasUnsent;
  }

  receive({ epoch, progress, resend, ask }: Message, life: number): void {
    if (ask) this.#teach(epoch, ask);
    if (progress) this.#view.observe(this.rank, epoch, progress);
    if (epoch !== this.#member.epoch.number) return;
    if (resend) this.#feed.onResend(resend);
    if (!progress) return;
    const ownLane = this.#view.laneOf(this.rank, this.#member.self);
    // What was on its way to the peer's last life is gone.
    if (life !== this.#life) this.#feed.restart(ownLane.known);
    this.#life = life;
    this.#feed.onProgress(ownLane);
  }

  /** `skipTo` is as in `Feed.announce`, or 0. */
  take(beating: boolean, skipTo: number): Message[] {
    const member = this.#member;
    const { queue } = this;
    const isUp = this.#view.mesh.isUp(this.rank);
    const isFed = isUp && member.isVoter && this.#view.lagOf(this.rank) === 0;
    if (isFed) this.#feedInto(queue, beating);
    this.#wasFed = isFed;
    this.queue = [];
    if (!isUp) return [];
    if (this.#hasNewVotes() || beating || queue.length > 0)
      queue.unshift({ epoch: member.epoch.number, progress: member.progress() });
    const skip = isFed && this.#feed.announce(skipTo);
    if (skip) queue.push(skip);
    return queue;
  }

  #feedInto(queue: Message[], beating: boolean): void {
    const feed = this.#feed;
    const { self } = this.#member;
    const queued = queue.length;
    const reminder = !this.#wasFed && feed.resume(this.#view.laneOf(this.rank, self).known);
    if (reminder) queue.push(reminder);
    for (let message = feed.next(); message; message = feed.next()) queue.push(message);
    if (beating && queue.length === queued) queue.push(feed.reminder());
    const from = feed.needsHistoryFrom;
    if (from !== undefined) this.#read(self, from, Infinity, SPAN_BYTES, (span) => feed.fromHistory(span));
  }

  /** Where two votes are a quorum, a third voter has the owner's and its own, and only the owner needs this one. */
  #hasNewVotes(): boolean {
    const { lanes, electorate } = this.#member;
    const told = this.#votes;
    const needsAll = electorate.quorum > 2 || !electorate.isVoter(this.rank);
    this.#votes = needsAll ? lanes.reduce((sum, lane) => sum + lane.voteCount, 0) : at(lanes, this.rank).voteCount;
    return this.#votes !== told;
  }

  /** A peer in an earlier epoch is taught up to that epoch's stop sign, and nothing of what was void. */
  #teach(epoch: number, { lane: rank, from }: Ask): void {
    const lane = this.#member.lanes[rank];
    const to = Math.min(lane?.decided ?? 0, endOf(this.#member.epoch, epoch, rank));
    if (!lane || from < lane.trimmed || from >= to) return;
    const lesson = (span: Span) => ({ epoch, learn: { lane: rank, span } });
    if (from < lane.cachedFrom) this.#read(rank, from, to, LESSON_BYTES, lesson);
    else this.queue.push(lesson(lane.read(from, to, LESSON_BYTES)));
  }

  #read(rank: number, from: number, to: number, maxBytes: number, wrap: (span: Span) => Message | undefined): void {
    if (this.#reading.has(rank)) return;
    this.#reading.add(rank);
    const lane = at(this.#member.lanes, rank);
    const done = (span: Span) => {
      this.#reading.delete(rank);
      // Values that were trimmed during the read would pass for no-ops.
      const message = from < lane.trimmed ? undefined : wrap(span);
      if (message) this.queue.push(message);
    };
    this.#reads.push({ lane: rank, from, to: Math.min(to, lane.cachedFrom), maxBytes, done });
  }
}
