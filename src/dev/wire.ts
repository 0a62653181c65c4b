/** One direction of a link with a fixed bandwidth. All connections that share it queue behind each other. */
export class Wire {
  readonly bytesPerMs: number;
  #freeAtMs = 0;

  constructor(bitsPerSecond: number) {
    this.bytesPerMs = bitsPerSecond / 8000;
  }

  /** Queues these bytes, and returns the time at which the last of them has left. */
  transmit(bytes: number, nowMs: number): number {
    this.#freeAtMs = Math.max(this.#freeAtMs, nowMs) + bytes / this.bytesPerMs;
    return this.#freeAtMs;
  }
}
