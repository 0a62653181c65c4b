import { KiB } from "../common/units.js";

/** Bytes a second that no link between data centres is too thin for. */
const LIGHT = 256 * KiB;
const FADE_MS = 2000;
const TRIAL_MS = 10_000;
const HEADROOM = 1.25;

/**
 * Tells whether the speaker's links may be full. Its round trips then include its own queue, which a standby's
 * probes pass by, and any successor would look as slow. They are not full at a rate that it has carried with ease.
 */
export class Traffic {
  #fadingBytes = 0;
  #addedAtMs = 0;
  #carried = 0;
  #trial = { rate: 0, endMs: 0 };

  /** Counts a batch of the site log, which holds all that crosses the WAN in either direction. */
  add(bytes: number, nowMs: number): void {
    this.#fadingBytes = this.#bytesAt(nowMs) + bytes;
    this.#addedAtMs = nowMs;
  }

  /** The rate at the start of a trial counts as carried if the speaker keeps up with its standbys until the end. */
  observe(keepsUp: boolean, nowMs: number): void {
    if (keepsUp && nowMs < this.#trial.endMs) return;
    if (keepsUp) this.#carried = this.#trial.rate;
    this.#trial = { rate: this.#rateAt(nowMs), endMs: nowMs + TRIAL_MS };
  }

  /** A new speaker has proved nothing. */
  forget(nowMs: number): void {
    this.#carried = 0;
    this.observe(false, nowMs);
  }

  mayFillLinks(nowMs: number): boolean {
    return this.#rateAt(nowMs) > Math.max(LIGHT, HEADROOM * this.#carried);
  }

  #rateAt(nowMs: number): number {
    return (1000 * this.#bytesAt(nowMs)) / FADE_MS;
  }

  #bytesAt(nowMs: number): number {
    return this.#fadingBytes * Math.exp(Math.min(0, this.#addedAtMs - nowMs) / FADE_MS);
  }
}
