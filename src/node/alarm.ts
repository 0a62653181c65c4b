/** Calls back once at the time last asked for. Asking for a time that has passed waits only for pending I/O. */
export class Alarm {
  readonly #ring: () => void;
  #atMs = Infinity;
  #immediate: NodeJS.Immediate | undefined;
  #timer: NodeJS.Timeout | undefined;
  #timerAtMs = Infinity;

  constructor(ring: () => void) {
    this.#ring = ring;
  }

  set(atMs: number): void {
    const delayMs = atMs > 0 ? atMs - performance.now() : 0;
    this.#atMs = atMs;
    if (delayMs <= 0) {
      // Timers run before I/O, and after a stall the frames that are waiting should be seen first.
      this.#immediate ??= setImmediate(this.#onImmediate);
    } else if (atMs < this.#timerAtMs) {
      // The time mostly moves later, and then the timer is left to find that out.
      clearTimeout(this.#timer);
      this.#timerAtMs = atMs;
      this.#timer = setTimeout(this.#onTimer, Math.ceil(delayMs));
    }
  }

  cancel(): void {
    clearImmediate(this.#immediate);
    clearTimeout(this.#timer);
  }

  readonly #onImmediate = () => {
    this.#immediate = undefined;
    this.#atMs = Infinity;
    this.#ring();
  };

  readonly #onTimer = () => {
    this.#timerAtMs = Infinity;
    this.set(this.#atMs);
  };
}
