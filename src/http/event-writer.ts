import { once } from "node:events";
import type { ServerResponse } from "node:http";
import { KiB, MiB } from "../common/units.js";

const PART_BYTES = 64 * KiB;
/** What all streams together write in one turn of the event loop. Each write counts as a few more bytes. */
const TURN_BYTES = 512 * KiB;
const WRITE_BYTES = 8 * KiB;
/** Past this much in large events that wait for their readers, the streams that have stalled are closed. */
const MAX_HELD_BYTES = 32 * MiB;
const STALL_MS = 250;

/** Writes for all the event streams of a node, so that they neither hold up its other work nor fill its memory. */
export class EventWriter {
  readonly #waiting = new Set<{ readonly bytes: number; readonly resolve: () => void }>();
  #turnBytes = 0;
  /** The streams that are writing each large event. */
  readonly #holders = new Map<Buffer, number>();
  #heldBytes = 0;

  /** Resolves when the socket has room for more. */
  async write(outgoing: ServerResponse, data: string | Buffer, signal: AbortSignal): Promise<void> {
    await this.#turn(WRITE_BYTES + data.length);
    signal.throwIfAborted();
    if (!outgoing.write(data)) await once(outgoing, "drain", { signal });
  }

  /** Writes `data`, which other streams may share, between two texts and without copying much of it. */
  async writeShared(outgoing: ServerResponse, head: string, data: Buffer, tail: string, signal: AbortSignal) {
    if (data.length <= PART_BYTES) return this.write(outgoing, head + data.toString() + tail, signal);
    const stalled = setInterval(() => {
      if (outgoing.writableNeedDrain && this.#heldBytes > MAX_HELD_BYTES) outgoing.destroy();
    }, STALL_MS);
    this.#count(data, 1);
    try {
      await this.write(outgoing, head, signal);
      for (let start = 0; start < data.length; start += PART_BYTES) {
        await this.write(outgoing, data.subarray(start, start + PART_BYTES), signal);
        stalled.refresh();
      }
      await this.write(outgoing, tail, signal);
    } catch (error) {
      // Anything more would be read as the rest of this event.
      outgoing.destroy();
      throw error;
    } finally {
      clearInterval(stalled);
      this.#count(data, -1);
    }
  }

  #count(data: Buffer, step: 1 | -1): void {
    const before = this.#holders.get(data) ?? 0;
    if (before + step > 0) this.#holders.set(data, before + step);
    else this.#holders.delete(data);
    if (before === 0 || before + step === 0) this.#heldBytes += step * data.length;
  }

  #turn(bytes: number): Promise<void> | undefined {
    if (this.#turnBytes >= TURN_BYTES) return new Promise((resolve) => this.#waiting.add({ bytes, resolve }));
    this.#spend(bytes);
    return undefined;
  }

  #spend(bytes: number): void {
    if (this.#turnBytes === 0) setImmediate(() => this.#nextTurn());
    this.#turnBytes += bytes;
  }

  #nextTurn(): void {
    this.#turnBytes = 0;
    for (const waiter of this.#waiting) {
      if (this.#turnBytes >= TURN_BYTES) return;
      this.#waiting.delete(waiter);
      this.#spend(waiter.bytes);
      waiter.resolve();
    }
  }
}
