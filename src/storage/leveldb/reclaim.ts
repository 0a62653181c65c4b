import { setTimeout as sleep } from "node:timers/promises";
import pLimit from "p-limit";
import { KiB, MiB } from "../../common/units.js";
import type { Change } from "../layout.js";
import { newestLog } from "./files.js";
import type { Db } from "./open.js";
import { serialKey } from "./serial.js";

/** Each compaction also rewrites LevelDB's first two levels, so it has to free enough to be worth that. */
const MAX_GARBAGE_BYTES = 24 * MiB;
const MIN_GAP_BYTES = 4 * MiB;
/** Far less than a write buffer, so that every table of level 0 has a marker. */
const MARKER_BYTES = 64 * KiB;
const PAUSE_MS = 250;
/** LevelDB starts to compact level 0 at 4 tables, and stops all writes at 12. */
const MAX_FRESH_TABLES = 6;
const MAX_DELAY_MS = 100;
const POLL_MS = 5;
/** Writes are paced for this long after a compaction. */
const PACING_MS = 10_000;
const MAX_HINTS = 16;
const MAX_GAPS = 32;
/** No record's key starts with this byte. */
const END = Buffer.from([255]);

/** LevelDB has one thread for all compactions of a process, and each call that waits for it holds an I/O thread. */
const inTurn = pLimit(1);

/** The keys [from, to), none of which is in use, and how much the tables still hold there. */
interface Gap {
  from: Buffer;
  to: Buffer;
  bytes: number;
}

export interface ReclaimerParts {
  /** The first key from this one on. */
  firstKey(from: Buffer): Promise<Buffer | undefined>;
  /** Resolves when the views that are open at the call have closed. */
  viewsClosed(): Promise<unknown>;
  /** Runs work in the place of a write. */
  asWrite(work: () => Promise<void>): Promise<void>;
  readonly closing: AbortSignal;
}

/**
 * Frees the space of long runs of deleted records, such as trimming leaves. LevelDB compacts a level only once it is
 * full, so by itself it would keep them for several times the retention, and scans would have to step over them.
 * A compaction changes no record, so a gap that has since been written to costs only time.
 */
export class Reclaimer {
  readonly #db: Db;
  readonly #parts: ReclaimerParts;
  /** Some of the places where records were deleted lately. */
  readonly #hints: Buffer[] = [];
  /** In the order of their keys. They are remembered so that each deleted record is stepped over only once. */
  #gaps: Gap[] = [];
  #isRunning = false;
  #unmarkedBytes = 0;
  #pacesUntilMs = 0;

  constructor(db: Db, parts: ReclaimerParts) {
    this.#db = db;
    this.#parts = parts;
  }

  /** Notes that records from this key on were deleted. */
  deletedAt(key: Buffer): void {
    const place = this.#hints.length < MAX_HINTS ? this.#hints.length : Math.floor(Math.random() * MAX_HINTS);
    this.#hints[place] = key;
    // It fails when the database closes, or when the disk does, which the next write reports.
    if (!this.#isRunning) this.#run().catch(() => {});
  }

  /**
   * What to add to a write of that many bytes. LevelDB repeats a requested compaction of level 0 for as long as new
   * tables end at or after the oldest one's end, which is for ever while a log grows. So now and then a write deletes a
   * key that lies after all records and falls with the serial, which makes each table end before the one before it.
   */
  endMarker(serial: number, bytes: number): Change[] {
    this.#unmarkedBytes += bytes;
    if (this.#unmarkedBytes < MARKER_BYTES) return [];
    this.#unmarkedBytes = 0;
    return [{ key: Buffer.concat([END, serialKey(serial)]), value: undefined }];
  }

  /** Whether `pace` has to come before a write. */
  get isBehind(): boolean {
    if (performance.now() >= this.#pacesUntilMs) return false;
    return Number(this.#db.getProperty("leveldb.num-files-at-level0")) >= MAX_FRESH_TABLES;
  }

  /**
   * Delays a write a little. When writes outrun compaction they have to wait in any case, but LevelDB would first let
   * its upper levels swell, and each compaction would then need room for a copy of them.
   */
  async pace(): Promise<void> {
    const untilMs = performance.now() + MAX_DELAY_MS;
    while (this.isBehind && performance.now() < untilMs) await sleep(POLL_MS);
  }

  async #run(): Promise<void> {
    this.#isRunning = true;
    try {
      while (this.#hints.length > 0) {
        await sleep(PAUSE_MS, undefined, { signal: this.#parts.closing, ref: false });
        for (const hint of this.#hints.splice(0).sort(Buffer.compare)) await this.#measureFrom(hint);
        for (let gap = this.#nextToCompact(); gap; gap = this.#nextToCompact()) await this.#compact(gap);
      }
    } finally {
      this.#isRunning = false;
    }
  }

  /** A gap never grows backwards: the keys just before it may be where another log is about to grow. */
  async #measureFrom(key: Buffer): Promise<void> {
    const earlier = this.#gaps.findLast(({ from }) => from.compare(key) <= 0);
    if (earlier) earlier.to = await this.#firstKeyFrom(earlier.to);
    const gap =
      earlier && key.compare(earlier.to) <= 0 ? earlier : { from: key, to: await this.#firstKeyFrom(key), bytes: 0 };
    gap.bytes = await this.#db.approximateSize(gap.from, gap.to);
    const isApart = (other: Gap) => other.to.compare(gap.from) < 0 || gap.to.compare(other.from) < 0;
    const others = this.#gaps.filter(isApart).sort(largestFirst);
    this.#gaps = [gap, ...others.slice(0, MAX_GAPS - 1)].sort((a, b) => a.from.compare(b.from));
  }

  async #firstKeyFrom(key: Buffer): Promise<Buffer> {
    return (await this.#parts.firstKey(key)) ?? END;
  }

  #nextToCompact(): Gap | undefined {
    const [largest] = this.#gaps.toSorted(largestFirst);
    const garbageBytes = this.#gaps.reduce((sum, { bytes }) => sum + bytes, 0);
    return largest && largest.bytes >= MIN_GAP_BYTES && garbageBytes >= MAX_GARBAGE_BYTES ? largest : undefined;
  }

  async #compact(gap: Gap): Promise<void> {
    // A view that can still see the records would keep them.
    await this.#parts.viewsClosed();
    this.#pacesUntilMs = Infinity;
    await inTurn(() => this.#compactRange(gap)).finally(() => {
      this.#pacesUntilMs = performance.now() + PACING_MS;
    });
    gap.bytes = 0;
    gap.from = gap.to;
  }

  /** A compaction begins by moving the latest writes out of memory, as a write may. A new log shows that it has. */
  async #compactRange({ from, to }: Gap): Promise<void> {
    let compacted: Promise<void> | undefined;
    await this.#parts.asWrite(async () => {
      const before = await newestLog(this.#db.location);
      compacted = this.#db.compactRange(from, to);
      const ended = compacted.then(() => true);
      while (!(await Promise.race([ended, sleep(1)])) && (await newestLog(this.#db.location)) === before);
    });
    await compacted;
  }
}

function largestFirst(a: Gap, b: Gap): number {
  return b.bytes - a.bytes;
}
