import { KiB } from "../common/units.js";

/** It takes 66 ms at 0.5 Mbit/s, so a heartbeat behind it is not late. */
const MIN_PIECE_BYTES = 4 * KiB;
const PIECES_PER_WINDOW = 8;
const MAX_PIECES = 32;
/** The queue that a transfer may build up on a link, besides half a round trip. */
const QUEUE_MS = 50;

/** How much of a snapshot may be on its way. It follows the round trip, to fill a link and keep its queue short. */
export class Window {
  bytes: number;
  readonly maxBytes: number;
  readonly #minBytes: number;
  readonly #maxPieceBytes: number;
  #baseRttMs = Infinity;

  constructor(maxPieceBytes: number) {
    this.#maxPieceBytes = maxPieceBytes;
    this.#minBytes = 2 * Math.min(MIN_PIECE_BYTES, maxPieceBytes);
    this.maxBytes = MAX_PIECES * maxPieceBytes;
    this.bytes = this.#minBytes;
  }

  get pieceBytes(): number {
    return Math.min(Math.max(Math.floor(this.bytes / PIECES_PER_WINDOW), MIN_PIECE_BYTES), this.#maxPieceBytes);
  }

  /** Takes the round trip of a piece, how much arrived during it, and the window at its start. */
  measure(rttMs: number, arrivedBytes: number, bytesThen: number): void {
    // The smallest window causes little queue, so a long round trip then is the path's own.
    this.#baseRttMs = bytesThen <= this.#minBytes ? rttMs : Math.min(this.#baseRttMs, rttMs);
    // No more can arrive than the link carries, so this never overshoots by more than the queue that is allowed.
    const factor = Math.min((1.5 * this.#baseRttMs + QUEUE_MS) / rttMs, 2);
    this.bytes = Math.min(Math.max(arrivedBytes * factor, this.#minBytes), this.maxBytes);
  }

  reset(): void {
    this.bytes = this.#minBytes;
  }
}
