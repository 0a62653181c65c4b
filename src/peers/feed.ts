import { KiB } from "../common/units.js";
import type { Member } from "../mencius/member.js";
import type { LaneProgress, Message, Resend } from "../mencius/messages.js";
import { type Span, totalWeight } from "../mencius/span.js";

/** Small enough that heartbeats get through between spans on a thin link. */
export const SPAN_BYTES = 128 * KiB;

/**
 * Sends a member's own lane to one peer: go-back-N under a window in bytes. It holds only positions, so a
 * new feed, as in a new epoch or after a change of speaker, carries on from the peer's progress.
 */
export class Feed {
  readonly #member: Member;
  readonly #epoch: number;
  readonly #windowBytes: number;
  /** The round after the last value sent. The next span starts here, which exposes the loss of that value. */
  #after = 0;
  #sentTo = 0;
  /** The end of the last skip that went beyond the member's index. */
  #announcedTo = 0;
  #attempt = 0;
  #inFlight: { readonly to: number; readonly bytes: number }[] = [];
  #inFlightBytes = 0;
  #isInDoubt = false;
  #peerHeldBytes = 0;

  constructor(member: Member, windowBytes: number, peer: LaneProgress) {
    this.#member = member;
    this.#epoch = member.epoch.number;
    this.#windowBytes = windowBytes;
    this.restart(peer.known);
  }

  /** The round from which stable storage must be read before more can be sent, if any. */
  get needsHistoryFrom(): number | undefined {
    const { trimmed, cachedFrom } = this.#member.own;
    return this.#hasRoom && trimmed <= this.#sentTo && this.#sentTo < cachedFrom ? this.#sentTo : undefined;
  }

  get hasUnsent(): boolean {
    return this.#sentTo < this.#member.index;
  }

  /**
   * For a peer that is up again. If it only seemed down, behind a large frame, it still gets the values on their way. So
   * nothing more is sent until it has them, or has answered the reminder that this returns.
   */
  resume(from: number): Message | undefined {
    this.#isInDoubt = this.#inFlight.length > 0;
    if (this.#isInDoubt) return this.reminder();
    this.restart(from);
    return undefined;
  }

  restart(from: number): void {
    this.#after = this.#sentTo = Math.min(from, this.#member.index);
    this.#attempt++;
    this.#inFlight = [];
    this.#inFlightBytes = 0;
    this.#isInDoubt = false;
  }

  onResend({ from, attempt }: Resend): void {
    if (attempt === this.#attempt) this.restart(from);
  }

  onProgress({ known, heldBytes }: LaneProgress): void {
    this.#peerHeldBytes = heldBytes;
    if (known > this.#sentTo && this.hasUnsent) this.restart(known);
    for (let first = this.#inFlight[0]; first && first.to <= known; first = this.#inFlight[0]) {
      this.#inFlightBytes -= first.bytes;
      this.#inFlight.shift();
    }
    if (this.#inFlight.length === 0) this.#isInDoubt = false;
  }

  /** The next part of the lane, if there is one and the window allows. */
  next(): Message | undefined {
    const { own } = this.#member;
    if (this.#sentTo >= own.known || this.#sentTo < own.cachedFrom || !this.#hasRoom) return undefined;
    const taughtTo = this.#taughtTo;
    return this.#send(own.read(this.#sentTo, this.#sentTo < taughtTo ? taughtTo : own.known, SPAN_BYTES));
  }

  /** Sends a span read from stable storage, unless the feed has moved since it asked. */
  fromHistory(span: Span): Message | undefined {
    return span.from === this.#sentTo ? this.#send(span) : undefined;
  }

  /** A skip beyond the member's index. The caller must have made sure that the member will skip that far. */
  announce(to: number): Message | undefined {
    if (this.hasUnsent || to <= Math.max(this.#sentTo, this.#announcedTo)) return undefined;
    this.#announcedTo = to;
    return this.reminder();
  }

  /** Says again where the feed stands, so that the peer notices a lost tail. */
  reminder(): Message {
    const to = this.hasUnsent ? this.#sentTo : Math.max(this.#sentTo, this.#announcedTo);
    const span = { from: this.#after, to, values: [] };
    return { epoch: this.#epoch, suggest: { span, attempt: this.#attempt } };
  }

  get #hasRoom(): boolean {
    return !this.#isInDoubt && this.#inFlightBytes + this.#peerHeldBytes < this.#windowBytes;
  }

  /** Below this round, overruled suggestions are missing from the lane, so it is taught and not voted on. */
  get #taughtTo(): number {
    return Math.min(this.#member.own.contested, this.#member.own.decided);
  }

  #send({ from, to, values }: Span): Message {
    const span = { from: this.#after, to, values };
    const taught = from < this.#taughtTo;
    const last = values.at(-1);
    this.#sentTo = to;
    if (last) {
      const bytes = totalWeight(values);
      this.#inFlight.push({ to: last.round + 1, bytes });
      this.#inFlightBytes += bytes;
      this.#after = last.round + 1;
    }
    if (!taught) return { epoch: this.#epoch, suggest: { span, attempt: this.#attempt } };
    this.#after = to;
    return { epoch: this.#epoch, learn: { lane: this.#member.self, span } };
  }
}
