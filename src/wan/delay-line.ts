import { MiB } from "../common/units.js";
import { type Message, messageBytes } from "../mencius/messages.js";

const MAX_HELD_BYTES = 32 * MiB;

interface Held {
  readonly dueAtMs: number;
  readonly site: number;
  readonly message: Message;
}

/** Holds what a deputy receives, for as long as the speaker needs to log its own copy. */
export class DelayLine {
  readonly #delayMs: number;
  readonly #held: Held[] = [];
  #bytes = 0;

  constructor(delayMs: number) {
    this.#delayMs = delayMs;
  }

  get dueAtMs(): number {
    return this.#held[0]?.dueAtMs ?? Infinity;
  }

  /** Past the limit a message is lost like any other. */
  push(site: number, message: Message, nowMs: number): void {
    if (this.#bytes >= MAX_HELD_BYTES) return;
    this.#held.push({ dueAtMs: nowMs + this.#delayMs, site, message });
    this.#bytes += messageBytes(message);
  }

  take(nowMs: number): Held[] {
    const count = this.#held.findIndex(({ dueAtMs }) => dueAtMs > nowMs);
    const due = this.#held.splice(0, count < 0 ? this.#held.length : count);
    for (const { message } of due) this.#bytes -= messageBytes(message);
    return due;
  }
}
