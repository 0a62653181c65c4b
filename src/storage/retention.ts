import { at } from "../common/assert.js";
import type { Level } from "../transport/peer-frame.js";
import { type KeyRange, keys } from "./layout.js";

/** A log is trimmed in steps of this share of the retention. */
const STEPS = 64;

/** A point in a log: the first round of each lane after it and the last index of the stream before it. */
export interface Point {
  readonly rounds: readonly number[];
  readonly index: number;
}

interface Mark extends Point {
  /** How much had been logged by then. */
  readonly bytes: number;
}

export interface Marks {
  /** The first is where the log starts. */
  readonly marks: readonly Mark[];
  readonly bytes: number;
  /** The same for the stream's batches without entries. Before the first, a lane has holes and cannot be taught. */
  readonly emptyMarks?: readonly Mark[];
  readonly emptyBytes?: number;
}

export type Retained = Readonly<Record<Level, Marks>>;

export function startingAt({ rounds, index }: Point): Marks {
  return { marks: [{ rounds, index, bytes: 0 }], bytes: 0 };
}

/** The marks of the stream's batches without entries. */
export function emptyBatchesOf({ marks, emptyMarks = [], emptyBytes = 0 }: Marks): Marks {
  return emptyMarks.length > 0 ? { marks: emptyMarks, bytes: emptyBytes } : startingAt(at(marks, 0));
}

/** The keys of a log between two points, or before one. */
export function keysBetween(level: Level, from: Point | undefined, to: Point): KeyRange[] {
  const placed = { from: keys.placed((from?.index ?? 0) + 1), to: keys.placed(to.index + 1) };
  return [...slotsBetween(level, from, to), ...(level === "wan" ? [placed].filter(holdsKeys) : [])];
}

export function slotsBetween(level: Level, from: Point | undefined, to: Point): KeyRange[] {
  const slots = to.rounds.map((round, lane) => ({
    from: keys.slot(level, lane, from?.rounds[lane] ?? 0),
    to: keys.slot(level, lane, round),
  }));
  return slots.filter(holdsKeys);
}

function holdsKeys({ from, to }: KeyRange): boolean {
  return from.compare(to) < 0;
}

/** Decides where one log starts. Marks made as it grows let it be trimmed without being read. */
export class Retention {
  /** How much has been logged. */
  bytes: number;
  readonly #retentionBytes: number;
  #marks: Mark[];

  constructor({ marks, bytes }: Marks, retentionBytes: number) {
    this.bytes = bytes;
    this.#marks = [...marks];
    this.#retentionBytes = retentionBytes;
  }

  get start(): Point {
    return at(this.#marks, 0);
  }

  get heldBytes(): number {
    return this.bytes - at(this.#marks, 0).bytes;
  }

  restartAt({ rounds, index }: Point): void {
    this.#marks = [{ rounds, index, bytes: this.bytes }];
  }

  /** Notes that the log ends at this point for now. */
  mark({ rounds, index }: Point): void {
    if (this.bytes - at(this.#marks, this.#marks.length - 1).bytes < this.#retentionBytes / STEPS) return;
    // While something pins the log, its marks thin out rather than pile up.
    if (this.#marks.length >= 2 * STEPS) this.#marks = this.#marks.filter((_, place) => place % 2 === 0);
    this.#marks.push({ rounds, index, bytes: this.bytes });
  }

  /** Moves the start as far as the retention and `allows` let it. */
  trim(allows: (point: Point) => boolean): void {
    for (let next = this.#marks[1]; next; next = this.#marks[1]) {
      if (this.bytes - next.bytes < this.#retentionBytes || !allows(next)) return;
      this.#marks.shift();
    }
  }

  save(): Marks {
    return { marks: this.#marks, bytes: this.bytes };
  }
}
