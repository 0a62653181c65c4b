import { InvalidArgumentError } from "../client/errors.js";
import { MiB } from "../common/units.js";
import { codecs } from "../transport/codecs.js";
import { type Chunk, LENGTH_BYTES, type Range } from "./messages.js";

const MAX_PIECE_BYTES = 4 * MiB;
/** How far a receiver may ask beyond what it has. That much stays in memory, to be sent again. */
const MAX_AHEAD_BYTES = 64 * MiB;

/** Cuts a snapshot's chunks into the pieces that one run of a receiver asks for. Calls must not overlap. */
export class Cutter {
  readonly run: number;
  readonly #chunkAfter: (after: Uint8Array) => Promise<Chunk>;
  /** Undefined after the last chunk. */
  #after: Uint8Array | undefined;
  readonly #held: { readonly offset: number; readonly bytes: Uint8Array }[] = [];
  #receivedTo = 0;
  #readTo = 0;

  constructor(run: number, after: Uint8Array, chunkAfter: (after: Uint8Array) => Promise<Chunk>) {
    this.run = run;
    this.#after = after;
    this.#chunkAfter = chunkAfter;
  }

  /** Undefined for a late request, whose bytes the receiver has since got. */
  async cut({ offset, length, receivedTo }: Range): Promise<{ data: Uint8Array; last: boolean } | undefined> {
    if (length > MAX_PIECE_BYTES || offset > receivedTo + MAX_AHEAD_BYTES)
      throw new InvalidArgumentError("it was asked for too much at once");
    this.#receivedTo = Math.max(this.#receivedTo, receivedTo);
    if (offset < this.#receivedTo) return undefined;
    const end = offset + length;
    while (this.#after && this.#readTo < end) {
      while (this.#held[0] && this.#held[0].offset + this.#held[0].bytes.length <= this.#receivedTo) this.#held.shift();
      const chunk = await this.#chunkAfter(this.#after);
      const body = codecs.chunk.borrow(chunk);
      const bytes = Buffer.concat([Buffer.alloc(LENGTH_BYTES), body]);
      bytes.writeUInt32BE(body.length);
      this.#held.push({ offset: this.#readTo, bytes });
      this.#readTo += bytes.length;
      this.#after = chunk.last ? undefined : chunk.records?.at(-1)?.key;
    }
    const parts = this.#held.map((each) =>
      each.bytes.subarray(Math.max(offset - each.offset, 0), Math.max(end - each.offset, 0)),
    );
    return { data: Buffer.concat(parts), last: !this.#after && end >= this.#readTo };
  }
}
