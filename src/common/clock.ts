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

/** Resolves after that time. Rejects with the signal's reason if it aborts first. */
export function sleep(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abort = () => {
      cancel();
      reject(signal?.reason);
    };
    const cancel = clock.after(delayMs, () => {
      signal?.removeEventListener("abort", abort);
      resolve();
    });
    signal?.addEventListener("abort", abort, { once: true });
  });
}
