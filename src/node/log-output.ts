import { write, writeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { MiB } from "../common/units.js";

const MAX_HELD_BYTES = 1 * MiB;
const RETRY_MS = 200;
const WARN_LEVEL = 40;

/**
 * Writes log lines to a descriptor that may fail or stall at any time. It holds what it cannot write, up to a limit,
 * and counts the rest. `process.stderr` would throw, buffer without bound, or block on a paused terminal.
 */
export class LogOutput {
  readonly #descriptor: number;
  #queue: Buffer[] = [];
  /** The queue and the write under way. */
  #heldBytes = 0;
  #lostLines = 0;
  #writing: Promise<void> | undefined;

  constructor(descriptor: number) {
    this.#descriptor = descriptor;
    process.once("exit", () => this.#writeAtExit());
  }

  write(line: string): void {
    // After a loss, lines are dropped until the queue is empty, so that the count marks one gap.
    if (this.#lostLines > 0 || this.#heldBytes + Buffer.byteLength(line) > MAX_HELD_BYTES) this.#lostLines++;
    else this.#hold(line);
    this.#writing ??= this.#writeAll();
  }

  /** Resolves once all lines are written, or the time is up. */
  async flush(timeoutMs: number): Promise<void> {
    const done = new AbortController();
    await Promise.race([this.#writing, sleep(timeoutMs, undefined, { signal: done.signal })]);
    done.abort();
  }

  #hold(line: string): void {
    const bytes = Buffer.from(line);
    this.#queue.push(bytes);
    this.#heldBytes += bytes.length;
  }

  async #writeAll(): Promise<void> {
    while (this.#queue.length > 0 || this.#lostLines > 0) {
      // A pipe keeps a short write whole, so lines go one by one, and do not mix with those of other processes.
      let rest = this.#queue.shift() ?? this.#lossReport();
      while (rest.length > 0) {
        const written = await new Promise<number>((resolve) =>
          write(this.#descriptor, rest, (error, count) => resolve(error ? 0 : count)),
        );
        if (written === 0) await sleep(RETRY_MS, undefined, { ref: false });
        this.#heldBytes -= written;
        rest = rest.subarray(written);
      }
    }
    this.#writing = undefined;
  }

  #lossReport(): Buffer {
    const entry = { level: WARN_LEVEL, time: Date.now(), lostLines: this.#lostLines, msg: "could not write the log" };
    const bytes = Buffer.from(`${JSON.stringify(entry)}\n`);
    this.#lostLines = 0;
    this.#heldBytes += bytes.length;
    return bytes;
  }

  /** The last lines before a crash matter most. */
  #writeAtExit(): void {
    try {
      for (const line of this.#queue) writeSync(this.#descriptor, line);
    } catch {
      // There is nowhere left to report this.
    }
  }
}

let shared: LogOutput | undefined;

/** All nodes of a process share one, so a stalled reader occupies at most one thread of the pool. */
export function standardError(): LogOutput {
  // Opening `process.stderr` makes a pipe non-blocking. It has no descriptor in a worker thread.
  shared ??= new LogOutput(process.stderr.fd ?? 2);
  return shared;
}
