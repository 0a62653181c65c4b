import type { Random } from "./random.js";
import type { Scheduler } from "./scheduler.js";

export type Place = { name: string; site: number };

/** A passing limit lasts no longer than this, and the rest of a frame then goes at full speed. */
const MAX_LIMITED_MS = 2500;

/** Links that are ordered and reliable, like TCP, until told to misbehave. */
export class Network {
  loss = 0;
  duplication = 0;
  /** The chance that a frame is held back for up to `strayMs`, so that later ones overtake it. */
  reordering = 0;
  strayMs = 300;
  /** Each drops the frames for which it returns true. */
  readonly cuts = new Set<(from: Place, to: Place) => boolean>();
  /** Each gives a further delay for a frame. */
  readonly delays = new Set<(from: Place, to: Place) => number>();
  bytesPerMs = (_from: Place, _to: Place) => Infinity;
  /** A further limit on every link between sites, until healing. */
  wanLimitBytesPerMs = Infinity;
  wanBytes = 0;

  readonly #scheduler: Scheduler;
  readonly #random: Random;
  readonly #oneWayMs: (from: number, to: number) => number;
  readonly #lastArrivalMs = new Map<Place, Map<Place, number>>();

  constructor(scheduler: Scheduler, random: Random, oneWayMs: (from: number, to: number) => number) {
    this.#scheduler = scheduler;
    this.#random = random;
    this.#oneWayMs = oneWayMs;
  }

  send(from: Place, to: Place, bytes: number, arrive: () => void): void {
    const random = this.#random;
    for (const cut of this.cuts) if (cut(from, to)) return;
    if (random.chance(this.loss)) return;
    if (from.site !== to.site) this.wanBytes += bytes;

    let delayMs = (from.site === to.site ? 0.1 : this.#oneWayMs(from.site, to.site)) + random.between(0, 0.2);
    for (const delay of this.delays) delayMs += delay(from, to);
    if (random.chance(this.duplication)) this.#scheduler.after(delayMs + random.between(0, this.strayMs), arrive);
    if (random.chance(this.reordering)) {
      this.#scheduler.after(delayMs + random.between(0, this.strayMs), arrive);
      return;
    }
    const arrivals = this.#lastArrivalMs.get(from) ?? new Map();
    const limitedMs = from.site === to.site ? 0 : Math.min(bytes / this.wanLimitBytesPerMs, MAX_LIMITED_MS);
    const sendingMs = Math.max(bytes / this.bytesPerMs(from, to), limitedMs);
    const atMs = Math.max(this.#scheduler.nowMs + delayMs, (arrivals.get(to) ?? 0) + 1e-6) + sendingMs;
    this.#lastArrivalMs.set(from, arrivals.set(to, atMs));
    this.#scheduler.after(atMs - this.#scheduler.nowMs, arrive);
  }

  heal(): void {
    this.cuts.clear();
    this.delays.clear();
    this.wanLimitBytesPerMs = Infinity;
    this.loss = this.duplication = this.reordering = 0;
  }
}
