import { MiB } from "../common/units.js";
import { type Message, messageBytes } from "../mencius/messages.js";

/** As long as the speaker needs to log its own copy of a message. */
const DELAY_MS = 20;
/** A deputy's frames are spares, so it saves on their overhead by sending at most this often. */
const SPACING_MS = 10;
/** Long enough for a new speaker to be chosen, and to hear from the other sites. */
const COVER_MS = 500;
const MAX_HELD_BYTES = 32 * MiB;

interface Held {
  dueAtMs: number;
  readonly site: number;
  readonly message: Message;
}

/** Keeps a deputy a little behind the speaker, where it costs little, until it or a counterpart has to cover for one. */
export class Restraint {
  /** When the next message is to be released. */
  dueAtMs = Infinity;

  #held: Held[] = [];
  #bytes = 0;
  #coveringUntilMs = 0;
  #counterpartCoversUntilMs = 0;
  #sentAtMs = -Infinity;

  /** Takes word that the speaker is held up. */
  cover(nowMs: number): void {
    this.#coveringUntilMs = nowMs + COVER_MS;
  }

  isCovering(nowMs: number): boolean {
    return nowMs < this.#coveringUntilMs;
  }

  /** Past the limit a message is lost like any other. */
  hold(site: number, messages: readonly Message[], senderCovers: boolean, nowMs: number): void {
    if (senderCovers) this.#counterpartCoversUntilMs = nowMs + COVER_MS;
    if (this.#bytes >= MAX_HELD_BYTES) return;
    const isUrgent = senderCovers || this.isCovering(nowMs);
    const dueAtMs = isUrgent ? nowMs : nowMs + DELAY_MS;
    // A site's messages keep their order.
    if (isUrgent) for (const held of this.#held) if (held.site === site) held.dueAtMs = nowMs;
    for (const message of messages) {
      this.#held.push({ dueAtMs, site, message });
      this.#bytes += messageBytes(message);
    }
    this.dueAtMs = Math.min(this.dueAtMs, dueAtMs);
  }

  release(nowMs: number): Held[] {
    if (nowMs < this.dueAtMs) return [];
    const due = this.#held.filter(({ dueAtMs }) => dueAtMs <= nowMs);
    this.#held = this.#held.filter(({ dueAtMs }) => dueAtMs > nowMs);
    this.dueAtMs = this.#held[0]?.dueAtMs ?? Infinity;
    for (const { message } of due) this.#bytes -= messageBytes(message);
    return due;
  }

  /** The earliest time for the deputy to log a tick that the speaker should log at `dueAtMs`. */
  tickNotBeforeMs(dueAtMs: number, nowMs: number): number {
    return this.isCovering(nowMs) ? 0 : dueAtMs + DELAY_MS;
  }

  /** Until when the deputy should send nothing, if that is still to come. */
  quietUntilMs(nowMs: number): number | undefined {
    const isNeeded = this.isCovering(nowMs) || nowMs < this.#counterpartCoversUntilMs;
    return isNeeded || nowMs >= this.#sentAtMs + SPACING_MS ? undefined : this.#sentAtMs + SPACING_MS;
  }

  sent(nowMs: number): void {
    this.#sentAtMs = nowMs;
  }
}
