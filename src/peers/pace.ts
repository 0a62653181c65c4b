import type { Member } from "../mencius/member.js";

/** How long a group counts as busy after its last sign of life. */
const BUSY_MS = 3000;
const QUIET_FACTOR = 8;

/** Spaces a member's heartbeats: close while values flow, and far apart in a quiet group, where nobody is waiting. */
export class Pace {
  dueAtMs = 0;
  readonly #member: Member;
  readonly #heartbeatMs: number;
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

  /** Returns whether a value has just ended a quiet spell. Every member that is up will now speed up too. */
  observe(nowMs: number): boolean {
    const { horizon, position } = this.#member;
    const woken = horizon > this.#horizon && nowMs >= this.#busyUntilMs;
    if (horizon > this.#horizon || position > this.#position) this.stayBusy(nowMs);
    this.#horizon = horizon;
    this.#position = position;
    return woken;
  }

  isBusy(nowMs: number): boolean {
    return nowMs < this.#busyUntilMs;
  }

  stayBusy(nowMs: number): void {
    this.#busyUntilMs = nowMs + BUSY_MS;
    this.dueAtMs = Math.min(this.dueAtMs, nowMs + this.#heartbeatMs);
  }

  /** Returns whether a heartbeat is due, and if so counts it as sent. */
  take(nowMs: number): boolean {
    if (nowMs < this.dueAtMs) return false;
    const { lanes, epoch } = this.#member;
    const busy = this.isBusy(nowMs) || lanes.some((lane) => lane.heldCount > 0) || epoch.roles.includes("learner");
    this.dueAtMs = nowMs + this.#heartbeatMs * (busy ? 1 : QUIET_FACTOR);
    return true;
  }

  /** How much later than usual the next heartbeat will come. */
  slackMs(nowMs: number): number {
    return Math.max(0, Math.ceil(this.dueAtMs - nowMs - this.#heartbeatMs - 0.001));
  }
}
