import type { Span, Vote } from "./span.js";

/**
 * One member's view of one lane. Besides exposing what it lacks, this is its vote: it accepted every
 * suggestion in [contested, known), and saw every suggestion in [contested, decided) chosen.
 * Votes are therefore cumulative, and a lost one is made good by the next.
 */
export interface LaneProgress {
  /** Every round below this is decided. */
  readonly decided: number;
  /** Every undecided suggestion below this is held. In a member's own lane, this is its index. */
  readonly known: number;
  /** Rounds below this were promised to a revoker, or learned without a vote. */
  readonly contested: number;
  /** The highest ballot promised. */
  readonly promised: number;
  /** The weight of the values held and not yet delivered, for flow control. */
  readonly heldBytes: number;
  /** Rounds below this can no longer be taught. */
  readonly trimmed: number;
}

export interface Progress {
  /** The round after the highest value heard of, in any lane. */
  readonly horizon: number;
  /** How many values were delivered. */
  readonly position: number;
  readonly lanes: readonly LaneProgress[];
  /** The members that the sender has given up for good. */
  readonly fenced: readonly number[];
  /** Those that it fenced in an earlier epoch, and still ignores. */
  readonly ignored: readonly number[];
}

/**
 * The sender's own lane at ballot 0; without values, a skip. The span starts right after the previous
 * suggestion, so a lost suggestion shows as a gap and never reads as a skip.
 */
export interface Suggest {
  readonly span: Span;
  /** Echoed by `Resend`, so that one loss causes one retransmission. */
  readonly attempt: number;
}

/** Tells an owner that its suggestions from this round on did not arrive. */
export interface Resend {
  readonly from: number;
  readonly attempt: number;
}

/** Asks any member to teach a lane. */
export interface Ask {
  readonly lane: number;
  readonly from: number;
}

/** A decided part of any lane. */
export interface Learn {
  readonly lane: number;
  readonly span: Span;
}

export interface Prepare {
  readonly lane: number;
  readonly ballot: number;
  readonly from: number;
  readonly to: number;
}

/** Paxos's promise, under a name JavaScript has not taken. It reports every vote in [from, to). */
export interface Pledge extends Prepare {
  readonly votes: readonly Vote[];
}

export interface Propose extends Vote {
  readonly lane: number;
}

export interface Accept {
  readonly lane: number;
  readonly ballot: number;
}

/** Besides the epoch, exactly one field is set. Any message may be lost, repeated, delayed or overtaken. */
export interface Message {
  /** It counts in this epoch and no other. */
  readonly epoch: number;
  readonly progress?: Progress;
  readonly suggest?: Suggest;
  readonly resend?: Resend;
  readonly ask?: Ask;
  readonly learn?: Learn;
  readonly prepare?: Prepare;
  readonly promise?: Pledge;
  readonly propose?: Propose;
  readonly accept?: Accept;
}

/** The span of values that a message carries, if it carries one. */
function spanOf(message: Message): Span | undefined {
  return (message.suggest ?? message.learn ?? message.propose)?.span;
}

export function hasValues(message: Message): boolean {
  return (spanOf(message)?.values.length ?? 0) > 0;
}

/** Roughly the encoded size. */
export function messageBytes(message: Message): number {
  const spans = message.promise ? message.promise.votes.map((vote) => vote.span) : [spanOf(message)];
  let bytes = 128;
  for (const span of spans) for (const value of span?.values ?? []) bytes += value.data.length;
  return bytes;
}
