import { at } from "../common/assert.js";
import type { GroupView } from "../peers/view.js";
import type { SiteState } from "../site/state.js";

/** How long ticks go on after the last value of another site. */
const ACTIVE_MS = 3000;
/** How far ahead of its clock an idle site rests. */
const REST_US = 4_000_000;
/** A writer that comes back within this is a regular one, and waking for each of its writes would cost it more. */
const MAX_GAP_MS = 10_000;
const LEAD_STEP_US = 10_000;

export interface LeadOptions {
  /** How often the site skips up to its clock while the cluster is active; undefined to skip only on demand. */
  readonly tickMs: number | undefined;
  /** How long a site goes without a value of its own before it rests; undefined never to. */
  readonly idleMs: number | undefined;
  readonly leadsWhenSlow: boolean;
}

/**
 * How a site keeps its lane out of the others' way. At work it ticks. Idle, it skips seconds ahead, and its next
 * value makes all clocks leap. Slow, it ticks ahead of its clock by its delay, so its skips and values arrive on time.
 */
export class Lead {
  /** How far ahead of its clock the site should tick. */
  leadUs: number;
  isIdle = false;
  /** Idle, while other sites write. */
  isResting = false;
  /** By site: the round trip that it needs for a quorum, as it says itself. */
  readonly quorumRttsMs = new Map<number, number>();

  readonly #site: SiteState;
  readonly #view: GroupView;
  readonly #options: LeadOptions;
  #ownBatches: number;
  #wroteAtMs: number;
  /** The usual time between its values; undefined before the first. */
  #gapMs: number | undefined;
  #foreignValues: number;
  #activeUntilMs = 0;

  constructor(site: SiteState, view: GroupView, options: LeadOptions, nowMs: number) {
    this.leadUs = site.leadUs;
    this.#site = site;
    this.#view = view;
    this.#options = options;
    this.#ownBatches = site.nextBatch;
    this.#wroteAtMs = nowMs;
    this.#foreignValues = this.#countForeignValues();
  }

  /** Only other sites' values wait for this site's skips. */
  isAwaited(atMs: number): boolean {
    return atMs < this.#activeUntilMs;
  }

  tick(nowMs: number): void {
    const { wan, nextBatch } = this.#site;
    const foreignValues = this.#countForeignValues();
    const ticks = this.#options.tickMs !== undefined && wan.isVoter;
    if (ticks && foreignValues > this.#foreignValues) this.#activeUntilMs = nowMs + ACTIVE_MS;
    if (nextBatch > this.#ownBatches) this.#noteWrite(nowMs);
    [this.#foreignValues, this.#ownBatches] = [foreignValues, nextBatch];
    this.isIdle =
      ticks && nowMs - this.#wroteAtMs >= Math.max(this.#options.idleMs ?? Infinity, 2 * (this.#gapMs ?? 0));
    this.isResting = this.isIdle && this.isAwaited(nowMs);
  }

  /** The round that an idle site should now skip to, or 0. */
  restUntil(clockUs: number): number {
    return this.isIdle && this.#site.wan.index < clockUs + REST_US / 2 ? clockUs + REST_US : 0;
  }

  /** A site is slow if some other would wait longer for its skips than for a quorum's votes. */
  measure(): void {
    const { member, mesh } = this.#view;
    const others = member.electorate.survivors.filter((site) => site !== member.self && mesh.isDirect(site));
    const isLateFor = (site: number) =>
      at(mesh.links, site).bestRttMs / 2 > 1.2 * (this.quorumRttsMs.get(site) || Infinity) + 10;
    const { tickMs, leadsWhenSlow } = this.#options;
    const isSlow =
      leadsWhenSlow && tickMs !== undefined && member.epoch.commit === "majority" && others.some(isLateFor);
    // The site's clock allows only for the lowest recent delay, so it is behind by the rest.
    // After a sudden rise, the lowest can be above the smoothed one.
    const latenessMs = (site: number) => Math.max(0, at(mesh.links, site).rttMs - at(mesh.links, site).oneWayMs);
    // With more, its values would arrive early, and drag the other clocks along.
    const wantedUs = isSlow ? 1000 * Math.min(...others.map(latenessMs)) : 0;
    if (!isSlow || Math.abs(wantedUs - this.leadUs) > LEAD_STEP_US) this.leadUs = Math.floor(wantedUs);
  }

  #noteWrite(nowMs: number): void {
    const gapMs = nowMs - this.#wroteAtMs;
    this.#gapMs = this.#gapMs === undefined || gapMs > MAX_GAP_MS ? 0 : this.#gapMs + (gapMs - this.#gapMs) / 4;
    this.#wroteAtMs = nowMs;
  }

  #countForeignValues(): number {
    let count = 0;
    for (const lane of this.#site.wan.lanes) count += lane.voteCount;
    return count;
  }
}
