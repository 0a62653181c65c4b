import { MiB } from "../common/units.js";
import { type Message, messageBytes } from "../mencius/messages.js";

const MAX_HELD_BYTES = 32 * MiB;

interface Held {
  dueAtMs: number;
  readonly site: number;
  readonly message: Message;
}

/** Holds what a deputy receives, for as long as the speaker needs to log its own copy. */
export class DelayLine {
  readonly #delayMs: number;
  #held: Held[] = [];
  #bytes = 0;
  dueAtMs = Infinity;

  constructor(delayMs: number) {
    this.#delayMs = delayMs;
  }

  /** Past the limit a message is lost like any other. */
  push(site: number, message: Message, nowMs: number): void {
    if (this.#bytes >= MAX_HELD_BYTES) return;
    this.#held.push({ dueAtMs: nowMs + this.#delayMs, site, message });
    this.#bytes += messageBytes(message);
    this.dueAtMs = Math.min(this.dueAtMs, nowMs + this.#delayMs);
  }

  /** Makes all that is held from one site due at once. */
  hurry(site: number): void {
    for (const held of this.#held) if (held.site === site) this.dueAtMs = held.dueAtMs = 0;
  }

  take(nowMs: number): Held[] {
    if (nowMs < this.dueAtMs) return [];
    const due = this.#held.filter(({ dueAtMs }) => dueAtMs <= nowMs);
    this.#held = this.#held.filter(({ dueAtMs }) => dueAtMs > nowMs);
    this.dueAtMs = this.#held[0]?.dueAtMs ?? Infinity;
    for (const { message } of due) this.#bytes -= messageBytes(message);
    return due;
  }
}
