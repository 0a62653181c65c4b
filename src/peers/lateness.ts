import { at } from "../common/assert.js";
import type { GroupView } from "./view.js";

/** Each verdict within this time of the last doubles the wait. Else two far members could be revoked in turn for ever. */
const RELAPSE_MS = 10_000;
const MAX_FACTOR = 32;
/** Where everyone is overloaded, round trips grow, and so does the wait. */
const ROUND_TRIPS = 4;
/** A member that sends nothing at all for this many of its own round trips has stopped, however far away it is. */
const SILENT_ROUND_TRIPS = 2;

export interface LatenessOptions {
  /** How much longer than a few round trips to a quorum a chosen value waits for a live member; undefined for no limit. */
  readonly slowMs: number | undefined;
  /** Between sites, silence is often just a large frame on a thin link, or a change of speaker. */
  readonly heedsSilence: boolean;
}

/** Tells when a chosen value has waited too long for the skips of one member that is up. */
export class Lateness {
  slowAtMs = -Infinity;
  /** When the present wait runs out. */
  dueAtMs = Infinity;

  readonly #view: GroupView;
  readonly #lane: number;
  readonly #slowMs: number;
  readonly #heedsSilence: boolean;
  #waiting: { readonly round: number; readonly sinceMs: number; readonly untilMs: number } | undefined;
  #slowUntil = 0;
  #factor = 1;

  constructor(view: GroupView, lane: number, { slowMs = Infinity, heedsSilence }: LatenessOptions) {
    this.#view = view;
    this.#lane = lane;
    this.#slowMs = slowMs;
    this.#heedsSilence = heedsSilence;
  }

  /** A verdict holds while values wait, until the lane is decided up to what `revokedTo` was at the time. */
  check(isCandidate: boolean, decided: number, revokedTo: number, nowMs: number): boolean {
    const { member, mesh, quorumRttMs } = this.#view;
    // The owner's index is in its progress, so a value of its own that only waits for votes does not count against it.
    const skippedTo = Math.max(decided, this.#view.laneOf(this.#lane, this.#lane).known);
    let round = 0;
    // Within a round, a value also waits for the lanes before its own.
    for (const [rank, { lastChosen }] of member.lanes.entries()) {
      if (lastChosen) round = Math.max(round, lastChosen.round + Number(this.#lane < rank));
    }
    this.dueAtMs = Infinity;
    // Round trips say nothing about a detour. On a full link, a revocation would only have its values sent again.
    const isExcused = !mesh.isComplete || at(mesh.links, this.#lane).isFull(nowMs);
    if (!isCandidate || round <= skippedTo || this.#slowMs === Infinity || isExcused) {
      [this.#waiting, this.#slowUntil] = [undefined, 0];
      return false;
    }
    if (decided < this.#slowUntil) return true;

    if (nowMs - this.slowAtMs > RELAPSE_MS) this.#factor = 1;
    // A site that has just changed its speaker is about to be quick again.
    const { startedAtMs, receivedAtMs, rttMs } = at(mesh.links, this.#lane);
    if (!this.#waiting || skippedTo >= this.#waiting.round || startedAtMs > this.#waiting.sinceMs) {
      this.#waiting = {
        round,
        sinceMs: nowMs,
        untilMs: nowMs + this.#factor * (this.#slowMs + ROUND_TRIPS * quorumRttMs),
      };
    }
    const { sinceMs, untilMs } = this.#waiting;
    const silenceMs = this.#slowMs + SILENT_ROUND_TRIPS * Math.max(rttMs, quorumRttMs);
    const dueAtMs = this.#heedsSilence ? Math.min(untilMs, Math.max(sinceMs, receivedAtMs) + silenceMs) : untilMs;
    if (nowMs < dueAtMs) {
      this.dueAtMs = dueAtMs;
      return false;
    }
    [this.#waiting, this.#slowUntil] = [undefined, revokedTo];
    [this.slowAtMs, this.#factor] = [nowMs, Math.min(2 * this.#factor, MAX_FACTOR)];
    return true;
  }
}
