/**
 * A node's reading of the site clock, which numbers the rounds of the WAN group.
 *
 * It runs on monotonic time and only ever leaps forward, to match the site log or a site that is ahead.
 * So all sites converge on the fastest of them, and wall clocks play no part.
 */
export class SiteClock {
  #offsetUs = -Infinity;

  constructor(loggedUs: number, nowMs: number) {
    this.raise(loggedUs, nowMs);
  }

  read(nowMs: number): number {
    return Math.floor(nowMs * 1000 + this.#offsetUs);
  }

  raise(clockUs: number, nowMs: number): void {
    this.#offsetUs = Math.max(this.#offsetUs, Math.floor(clockUs) - Math.floor(nowMs * 1000));
  }
}
