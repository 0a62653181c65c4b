/** Time for code that waits: real in a node, virtual in the simulator. */
export interface Clock {
  /** Monotonic. */
  nowMs(): number;
  /** Returns a function that cancels the call. */
  after(delayMs: number, action: () => void): () => void;
}

export const REAL_CLOCK: Clock = {
  nowMs: () => performance.now(),
  after(delayMs, action) {
    const timer = setTimeout(action, delayMs).unref();
    return () => clearTimeout(timer);
  },
};

/** Lets tasks wait until something holds. Whoever changes that thing calls `notify`. */
export class Condition {
  readonly #clock: Clock;
  readonly #waiting = new Set<() => void>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Resolves with true once `test` holds, or with false after `timeoutMs`. */
  until(test: () => boolean, timeoutMs: number): Promise<boolean> {
    if (test()) return Promise.resolve(true);
    return new Promise((resolve) => {
      const finish = (held: boolean) => {
        cancel();
        this.#waiting.delete(check);
        resolve(held);
      };
      const check = () => test() && finish(true);
      const cancel = this.#clock.after(timeoutMs, () => finish(test()));
      this.#waiting.add(check);
    });
  }

  notify(): void {
    for (const check of this.#waiting) check();
  }
}
