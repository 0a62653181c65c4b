import type { Member } from "../mencius/member.js";

/** How long a group counts as busy after its last sign of life. */
const BUSY_MS = 1500;
const QUIET_FACTOR = 8;
const FLOWING_FACTOR = 5;

/**
 * Spaces a member's heartbeats. They repeat what may have been lost, so they are close while values wait or the
 * mesh is unsettled. They are far apart in a quiet group, where nobody is waiting, and while values flow, when other
 * frames show that the member is alive.
 */
export class Pace {
  /** Whether values are being delivered, with every member up. */
  isFlowing = false;
  readonly #member: Member;
  readonly #heartbeatMs: number;
  #dueAtMs = 0;
  /** How long the next heartbeat may be put off while values flow. */
  #latestAtMs = 0;
  #deliveredAtMs = -Infinity;
  #busyUntilMs: number;
  #horizon: number;
  #position: number;

  constructor(member: Member, heartbeatMs: number, nowMs: number) {
    this.#member = member;
    this.#heartbeatMs = heartbeatMs;
    this.#busyUntilMs = nowMs + BUSY_MS;
    this.#horizon = member.horizon;
    this.#position = member.position;
  }

  /** When the next heartbeat is due, or a sign of life on a link that has carried nothing since `silentSinceMs`. */
  dueAtMs(silentSinceMs: number): number {
    const putOffToMs = this.isFlowing ? Math.min(this.#latestAtMs, silentSinceMs + this.#heartbeatMs) : 0;
    return Math.max(this.#dueAtMs, putOffToMs);
  }

  /** Returns whether a value has just ended a quiet spell. Every member that is up will now speed up too. */
  observe(isSettled: boolean, nowMs: number): boolean {
    const { horizon, position } = this.#member;
    const woken = horizon > this.#horizon && nowMs >= this.#busyUntilMs;
    if (horizon > this.#horizon || position > this.#position) this.stayBusy(nowMs);
    if (position > this.#position) this.#deliveredAtMs = nowMs;
    this.isFlowing = isSettled && nowMs < this.#deliveredAtMs + this.#heartbeatMs;
    this.#horizon = horizon;
    this.#position = position;
    return woken;
  }

  isBusy(nowMs: number): boolean {
    return nowMs < this.#busyUntilMs;
  }

  stayBusy(nowMs: number): void {
    this.#busyUntilMs = nowMs + BUSY_MS;
    this.#dueAtMs = Math.min(this.#dueAtMs, nowMs + this.#heartbeatMs);
  }

  beatSoon(nowMs: number): void {
    this.stayBusy(nowMs);
    this.#dueAtMs = this.#latestAtMs = 0;
  }

  /** Returns whether a heartbeat is due, and if so counts it as sent. */
  take(nowMs: number): boolean {
    if (nowMs < this.#dueAtMs || (this.isFlowing && nowMs < this.#latestAtMs)) return false;
    const { holdsValues, epoch } = this.#member;
    const busy = this.isBusy(nowMs) || holdsValues || epoch.roles.includes("learner");
    this.#dueAtMs = nowMs + this.#heartbeatMs * (busy ? 1 : QUIET_FACTOR);
    this.#latestAtMs = busy ? nowMs + this.#heartbeatMs * FLOWING_FACTOR : 0;
    return true;
  }

  /** Whether a link that has carried nothing since then needs a sign of life, because a heartbeat is being put off. */
  isOwed(silentSinceMs: number, nowMs: number): boolean {
    return nowMs >= this.#dueAtMs && nowMs >= silentSinceMs + this.#heartbeatMs;
  }

  /** How much later than usual the next heartbeat will come. */
  slackMs(nowMs: number): number {
    return Math.max(0, Math.ceil(this.#dueAtMs - nowMs - this.#heartbeatMs - 0.001));
  }
}
