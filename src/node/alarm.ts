/** Calls back once at the earliest time asked for. Asking for a time that has passed waits only for pending I/O. */
export class Alarm {
  readonly #ring: () => void;
  #immediate: NodeJS.Immediate | undefined;
  #timer: NodeJS.Timeout | undefined;
  #timerAtMs = Infinity;

  constructor(ring: () => void) {
    this.#ring = ring;
  }

  set(atMs: number): void {
    const delayMs = atMs - performance.now();
    if (delayMs <= 0) {
      this.#immediate ??= setImmediate(() => {
        this.#immediate = undefined;
        this.#ring();
      });
    } else if (atMs < this.#timerAtMs) {
      clearTimeout(this.#timer);
      this.#timerAtMs = atMs;
      this.#timer = setTimeout(() => {
        this.#timerAtMs = Infinity;
        // Timers run before I/O, and after a stall the frames that are waiting should be seen first.
        this.set(0);
      }, Math.ceil(delayMs));
    }
  }

  cancel(): void {
    clearImmediate(this.#immediate);
    clearTimeout(this.#timer);
  }
}
