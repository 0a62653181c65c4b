/** One timer for many waits of about the same length. An idle process spends most of its time on waking up. */
export class Ticker {
  readonly periodMs: number;
  #waiting: (() => void)[] = [];

  constructor(periodMs: number) {
    this.periodMs = periodMs;
  }

  /** Calls `action` once, within one period. */
  next(action: () => void): void {
    if (this.#waiting.push(action) > 1) return;
    setTimeout(() => {
      const due = this.#waiting;
      this.#waiting = [];
      for (const each of due) each();
    }, this.periodMs).unref();
  }
}
