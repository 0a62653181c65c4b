import pLimit from "p-limit";
import { InvalidArgumentError } from "../client/errors.js";
import { Condition } from "../common/clock.js";
import { quote } from "../common/text.js";
import { isLost, type Membership } from "../membership/roster.js";
import type { Disk } from "../storage/disk.js";
import type { Change, KeyRange } from "../storage/layout.js";
import { bodyOf, change } from "../storage/layout.js";
import type { StreamPoint } from "../storage/stream-log.js";
import { afterPrefix, bytesOf, type Key, keyOf } from "./keys.js";
import type { Program } from "./program.js";
import { type Copied, KV, stateCodecs, TOPICS } from "./records.js";
import { Runner, type RunnerParts, storedIndex } from "./runner.js";
import { firstCommandOf, machinesUsed } from "./topics.js";

export const FIRST_GENERATION: Key = "0";
const GENERATION = Buffer.from("!generation");
const COPIED = Buffer.from("!copied");
const NO_HASH = new Uint8Array();
const NOT_COPIED: Copied = { branch: 0, index: 0, hash: NO_HASH };

/** Marks a spare generation as the whole of an earlier, confirmed state. It sorts first, so it is erased first. */
const fallbackKey = (generation: Key) => bytesOf(`${generation}\0`);

export interface MachinesParts extends Omit<RunnerParts, "isUnusedBefore" | "limit"> {
  membership(): Membership;
}

export function keysOfGeneration(generation: Key): KeyRange {
  return { from: bytesOf(generation), to: bytesOf(afterPrefix(generation)) };
}

/**
 * A node's state machines. Their records are in one of two generations, so that a snapshot can be built up
 * in the other and take over in one write.
 *
 * A copy can be ahead of this node's stream, and an eviction can then give the stream other entries than those that
 * made the copy. So it is unconfirmed until the stream passes through its point, and the state before it is kept.
 */
export class Machines {
  readonly disk: Disk;
  readonly runners: readonly Runner[];
  generation = FIRST_GENERATION;
  /** How far the last snapshot had come. */
  copied = NOT_COPIED;
  /** A copy is refuted when the stream has gone another way, or has leapt over its point. */
  standing: "confirmed" | "unconfirmed" | "refuted" = "unconfirmed";

  readonly #parts: MachinesParts;
  readonly #reviewed: Condition;
  readonly #inTurn = pLimit(1);

  constructor(programs: readonly Program[], parts: MachinesParts) {
    const isUnusedBefore = (machine: string, index: number) => {
      const topics = this.named(TOPICS);
      if (machine.startsWith("$") || topics.applied + 1 < index) return false;
      return (firstCommandOf(machine, topics.space) || index) >= index;
    };
    const limit = () => (this.isConfirmed ? Infinity : this.copied.index);
    this.disk = parts.disk;
    this.runners = programs.map((program) => new Runner(program, { ...parts, isUnusedBefore, limit }));
    this.#parts = parts;
    this.#reviewed = new Condition(parts.clock);
  }

  get isConfirmed(): boolean {
    return this.standing === "confirmed";
  }

  /** The point that the stream has yet to pass through, if the donor named one. */
  get awaitedPoint(): StreamPoint | undefined {
    return this.copied.hash.length > 0 ? this.copied : undefined;
  }

  /** Whether the node has a confirmed state, in use or kept, from which its stream leads on without a gap. */
  get hasSoundState(): boolean {
    if (!this.isConfirmed && !this.hasFallback) return false;
    const generation = this.isConfirmed ? this.generation : this.spareGeneration;
    const { firstIndex } = this.#parts.stream.head;
    return [TOPICS, KV].every((name) => storedIndex(this.disk, generation, name) + 1 >= firstIndex);
  }

  /** Whether the spare generation holds the state from before the last copy. */
  get hasFallback(): boolean {
    return this.disk.getSync(fallbackKey(this.spareGeneration)) !== undefined;
  }

  get spareGeneration(): Key {
    return this.generation === "0" ? "1" : "0";
  }

  get names(): string[] {
    return this.runners.map((runner) => runner.program.name);
  }

  /** How far a restart would find every machine that has not halted. */
  get durable(): number {
    return Math.min(...this.runners.map(({ halted, durable }) => (halted ? Infinity : durable)));
  }

  /** Whether entries before `durable` are still of use: to a halted machine, or to the state from before a copy. */
  get needsOlderEntries(): boolean {
    return !this.isConfirmed || this.runners.some(({ halted, hasGap }) => halted && !hasGap);
  }

  named(name: string): Runner {
    const runner = this.runners.find(({ program }) => program.name === name);
    if (!runner) throw new InvalidArgumentError(`This node runs no machine named ${quote(name)}`);
    return runner;
  }

  /** The machines that cannot be rebuilt from this node's state and its entries from `firstIndex` on. */
  async lacking(firstIndex: number): Promise<string[]> {
    const lacking: string[] = [];
    for await (const [name, firstCommand] of machinesUsed(this.named(TOPICS).space)) {
      if (Math.max(firstCommand, storedIndex(this.disk, this.generation, name) + 1) < firstIndex) lacking.push(name);
    }
    return lacking;
  }

  /** Resolves with whether the state is confirmed in time. */
  confirmation(timeoutMs: number): Promise<boolean> {
    return this.#reviewed.until(() => this.isConfirmed, timeoutMs);
  }

  open(): Promise<void> {
    return this.#inTurn(() => this.#open());
  }

  /** Holds an unconfirmed copy against the stream. Call this whenever the stream or the membership has changed. */
  async review(): Promise<void> {
    if (this.standing === "unconfirmed" && this.#inTurn.pendingCount === 0) await this.#inTurn(() => this.#review());
  }

  /** Makes the spare generation the current one, together with `changes`. */
  switchGeneration(branch: number, point: StreamPoint | undefined, changes: readonly Change[]): Promise<void> {
    return this.#inTurn(() => {
      const index = Math.max(...this.names.map((name) => storedIndex(this.disk, this.spareGeneration, name)));
      const copied = { branch, index: point?.index ?? index, hash: point?.hash ?? NO_HASH };
      const kept = this.isConfirmed ? stateCodecs.copied.encode(this.copied) : undefined;
      return this.#switch(stateCodecs.copied.encode(copied), [...changes, change(fallbackKey(this.generation), kept)]);
    });
  }

  /** Gives up a copy that is not confirmed for the spare generation, which must be the fallback or empty. */
  revert(): Promise<void> {
    return this.#inTurn(async () => {
      if (this.isConfirmed) return;
      const key = fallbackKey(this.spareGeneration);
      const kept = this.disk.getSync(key);
      await this.#switch(kept ? bodyOf(key, kept) : stateCodecs.copied.encode(NOT_COPIED), [change(key, undefined)]);
    });
  }

  async #switch(copied: Uint8Array, changes: readonly Change[]): Promise<void> {
    await this.disk.write([...changes, change(COPIED, copied), change(GENERATION, bytesOf(this.spareGeneration))]);
    await this.#open();
  }

  async #open(): Promise<void> {
    const [generation, copied] = [await this.disk.get(GENERATION), await this.disk.get(COPIED)];
    this.standing = "unconfirmed";
    if (generation) this.generation = keyOf(bodyOf(GENERATION, generation));
    if (copied) this.copied = stateCodecs.copied.decode(bodyOf(COPIED, copied));
    for (const runner of this.runners) await runner.open(this.generation);
    // An earlier release has gone on from the copy, and the stream may be trimmed beyond its point by now.
    const isTrimmed = this.#parts.stream.head.firstIndex > this.copied.index + 1;
    if (isTrimmed && this.named(TOPICS).durable > this.copied.index) this.copied = { ...this.copied, hash: NO_HASH };
    await this.#review();
  }

  async #review(): Promise<void> {
    const { stream, membership } = this.#parts;
    const point = this.awaitedPoint;
    if (this.standing !== "unconfirmed") return;
    const hasForked = isLost(this.copied, membership());
    if (!hasForked && stream.head.lastIndex < this.copied.index) return;
    if (hasForked || (point && !(await stream.includes(point)))) {
      this.standing = "refuted";
      return;
    }
    // The machines go on only once this is stored, so the stream is not trimmed beyond the point before then.
    const confirmed = { ...this.copied, hash: NO_HASH };
    if (point) await this.disk.write([change(COPIED, stateCodecs.copied.encode(confirmed))]);
    this.copied = confirmed;
    this.standing = "confirmed";
    this.#reviewed.notify();
    stream.grew.notify();
  }
}
