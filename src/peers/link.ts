import type { Beat, Row, Timing } from "./frame.js";

/** How long a member is taken on trust before its round trip is known. It exceeds any real round trip. */
const GRACE_MS = 3000;
const MAX_SLACK_MS = 10_000;
/** Links between sites go down to 0.5 Mbit/s. */
const SLOWEST_BYTES_PER_MS = 62;
/** A link is full if one frame takes this much longer than a round trip. */
const FULL_MS = 40;
const MAX_TIMEOUT_FACTOR = 16;
const GAP_HALF_LIFE_MS = 10_000;

/** The lowest sample of the last one to two windows, or 0. */
class Lowest {
  readonly #windowMs: number;
  #older = Infinity;
  #newer = Infinity;
  #endMs = 0;

  constructor(windowMs: number) {
    this.#windowMs = windowMs;
  }

  get value(): number {
    return this.#newer === Infinity ? 0 : Math.min(this.#older, this.#newer);
  }

  add(sample: number, nowMs: number): void {
    if (nowMs >= this.#endMs) [this.#older, this.#newer, this.#endMs] = [this.#newer, Infinity, nowMs + this.#windowMs];
    this.#newer = Math.min(this.#newer, sample);
  }
}

/** One member's measurements of the direct link from another. */
export class Link {
  /** The smoothed round trip; 0 until measured. */
  rttMs = 0;
  /** Until then the peer counts as up, though it has not yet confirmed that it hears this member. */
  trustedUntilMs: number;
  /** When the peer last restarted or, between sites, changed its speaker. */
  startedAtMs = -Infinity;
  /** When this member last sent it a frame, and last got one. */
  sentAtMs = -Infinity;
  receivedAtMs = 0;

  readonly #timing: Timing;
  #last: Beat | undefined;
  /** Silence counts from here: the last frame, plus the slack that it asked for. */
  #heardAtMs = -Infinity;
  /** Until then, a large frame may be on its way. */
  #busyUntilMs = -Infinity;
  #fullUntilMs = -Infinity;
  /** What large frames have taken of late; undefined before the first. */
  #msPerByte: number | undefined;
  /** The lowest round trip ever, which no queue has added to. */
  #emptyRttMs = Infinity;
  #worstGapMs = 0;
  /** The silence since the last frame was only reported, so it says nothing about the link's gaps. */
  #isLost = false;
  readonly #lowestRtt = new Lowest(1500);
  readonly #bestRtt = new Lowest(500);

  constructor(timing: Timing, nowMs: number) {
    this.#timing = timing;
    this.trustedUntilMs = nowMs + GRACE_MS;
  }

  get timeoutMs(): number {
    const { timeoutMs } = this.#timing;
    return Math.min(Math.max(timeoutMs, 1.5 * this.#worstGapMs), MAX_TIMEOUT_FACTOR * timeoutMs);
  }

  /** Half the lowest recent round trip, or 0. */
  get oneWayMs(): number {
    return this.#lowestRtt.value / 2;
  }

  /** The lowest round trip of the last second, or 0. */
  get bestRttMs(): number {
    return this.#bestRtt.value;
  }

  isHeard(nowMs: number): boolean {
    return nowMs - Math.max(this.#heardAtMs, this.#busyUntilMs) < this.timeoutMs;
  }

  /** Whether large frames take long on it, so that all else waits behind them. */
  isFull(nowMs: number): boolean {
    return nowMs < this.#fullUntilMs || this.#isFrameLate(nowMs);
  }

  observe(beat: Beat, ownLife: number, nowMs: number): void {
    if (beat.life === this.#last?.life) {
      if (this.#last.nextBytes) this.#timeFrame(this.#last.nextBytes, nowMs);
      // An outage is no guide to the next gap, so one gap can at most triple the time-out.
      const silenceMs = this.#isLost ? 0 : nowMs - Math.max(this.#heardAtMs, this.#busyUntilMs);
      const gapMs = Math.min(Math.max(silenceMs, 0), 2 * this.timeoutMs);
      const decay = 0.5 ** (Math.min(nowMs - this.receivedAtMs, GAP_HALF_LIFE_MS) / GAP_HALF_LIFE_MS);
      this.#worstGapMs = Math.max(gapMs, this.#worstGapMs * decay);
    } else {
      this.startedAtMs = nowMs;
      this.trustedUntilMs = nowMs + (this.rttMs > 0 ? this.timeoutMs + 2 * this.rttMs : GRACE_MS);
    }
    // An echo that comes back after a silence may have waited out that silence in some buffer.
    if (beat.echoLife === ownLife && this.isHeard(nowMs)) this.#sample(nowMs - beat.echoUs / 1000, nowMs);
    this.#last = beat;
    this.#isLost = false;
    this.receivedAtMs = nowMs;
    this.#heardAtMs = nowMs + Math.min(beat.slackMs, MAX_SLACK_MS);
    const msPerByte = Math.min(2 * (this.#msPerByte ?? Infinity), 1 / SLOWEST_BYTES_PER_MS);
    this.#busyUntilMs = nowMs + Math.min((beat.nextBytes ?? 0) * msPerByte, MAX_SLACK_MS);
  }

  /** Counts the peer as silent until its next frame. */
  lose(nowMs: number): void {
    this.#isLost ||= this.isHeard(nowMs);
    this.#heardAtMs = Math.min(this.#heardAtMs, nowMs - this.timeoutMs);
    this.#busyUntilMs = -Infinity;
  }

  /** The peer has left the group. */
  drop(nowMs: number): void {
    this.lose(nowMs);
    this.trustedUntilMs = 0;
  }

  /** Takes back the peer's slack, as it is about to get something that it must answer. */
  hurry(nowMs: number): void {
    this.#heardAtMs = Math.min(this.#heardAtMs, nowMs + this.rttMs);
  }

  /** Time in which this member itself stood still is not the peer's silence. */
  excuse(pausedMs: number, nowMs: number): void {
    if (this.#heardAtMs < nowMs && this.isHeard(nowMs - pausedMs))
      this.#heardAtMs = Math.min(nowMs, this.#heardAtMs + pausedMs);
    if (this.trustedUntilMs > nowMs - pausedMs) this.trustedUntilMs += pausedMs;
  }

  beat(life: number, rows: readonly Row[], slackMs: number, nowMs: number): Beat {
    const last = this.#last;
    this.sentAtMs = nowMs;
    const echoUs = last ? last.sentAtUs + Math.floor((nowMs - this.receivedAtMs) * 1000) : 0;
    return { life, sentAtUs: Math.floor(nowMs * 1000), echoLife: last?.life ?? 0, echoUs, rows, slackMs };
  }

  #timeFrame(bytes: number, nowMs: number): void {
    this.#msPerByte = Math.max((nowMs - this.receivedAtMs) / bytes, (this.#msPerByte ?? 0) / 2);
    if (this.#isFrameLate(nowMs)) this.#fullUntilMs = nowMs + this.#timing.timeoutMs;
  }

  /** Even on a fast link, a frame can take a round trip after a lost segment or an idle spell. */
  #isFrameLate(nowMs: number): boolean {
    const isLate = nowMs >= this.receivedAtMs + FULL_MS + Math.min(this.#emptyRttMs, this.rttMs);
    return Boolean(this.#last?.nextBytes) && isLate && this.isHeard(nowMs);
  }

  #sample(measuredMs: number, nowMs: number): void {
    // The peer's clock leapt while it held the echo. As the lowest round trip, this would skew the site clock.
    if (measuredMs <= 0) return;
    const rttMs = Math.min(measuredMs, GRACE_MS);
    this.rttMs = this.rttMs === 0 ? rttMs : this.rttMs + (rttMs - this.rttMs) / 8;
    this.#emptyRttMs = Math.min(this.#emptyRttMs, rttMs);
    this.#lowestRtt.add(rttMs, nowMs);
    this.#bestRtt.add(rttMs, nowMs);
  }
}
