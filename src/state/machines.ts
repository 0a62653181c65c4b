import { InvalidArgumentError } from "../client/errors.js";
import { quote } from "../common/text.js";
import type { BranchPoint } from "../membership/roster.js";
import type { Disk } from "../storage/disk.js";
import type { Change, KeyRange } from "../storage/layout.js";
import { bodyOf, change } from "../storage/layout.js";
import { codecs } from "../transport/codecs.js";
import type { Program } from "./program.js";
import { TOPICS } from "./records.js";
import { Runner, type RunnerParts, storedIndex } from "./runner.js";
import { afterPrefix, bytesOf, type Key, keyOf } from "./space.js";
import { firstCommandOf, machinesUsed } from "./topics.js";

export const FIRST_GENERATION: Key = "0";
const GENERATION = Buffer.from("!generation");
const COPIED = Buffer.from("!copied");

export function keysOfGeneration(generation: Key): KeyRange {
  return { from: bytesOf(generation), to: bytesOf(afterPrefix(generation)) };
}

/**
 * A node's state machines. Their records are in one of two generations, so that a snapshot can be built up
 * in the other and take over in one write.
 */
export class Machines {
  readonly disk: Disk;
  readonly runners: readonly Runner[];
  generation = FIRST_GENERATION;
  /** How far the last snapshot had come. It can be ahead of this node's stream, and an eviction can then orphan it. */
  copied: BranchPoint = { branch: 0, index: 0 };

  constructor(programs: readonly Program[], parts: Omit<RunnerParts, "isUnusedBefore">) {
    const isUnusedBefore = (machine: string, index: number) => {
      const topics = this.named(TOPICS);
      if (machine.startsWith("$") || topics.applied + 1 < index) return false;
      return (firstCommandOf(machine, topics.space) || index) >= index;
    };
    this.disk = parts.disk;
    this.runners = programs.map((program) => new Runner(program, { ...parts, isUnusedBefore }));
  }

  get spareGeneration(): Key {
    return this.generation === "0" ? "1" : "0";
  }

  get names(): string[] {
    return this.runners.map((runner) => runner.program.name);
  }

  /** How far a restart would find every machine. */
  get durable(): number {
    return Math.min(...this.runners.map((runner) => runner.durable));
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

  async open(): Promise<void> {
    const stored = await this.disk.get(GENERATION);
    if (stored) this.generation = keyOf(bodyOf(GENERATION, stored));
    const copied = await this.disk.get(COPIED);
    if (copied) this.copied = codecs.branchPoint.decode(bodyOf(COPIED, copied));
    for (const runner of this.runners) await runner.open(this.generation);
  }

  /** Makes the spare generation the current one, together with `changes`. */
  async switchGeneration(branch: number, changes: readonly Change[]): Promise<void> {
    const index = Math.max(...this.names.map((name) => storedIndex(this.disk, this.spareGeneration, name)));
    const copied = change(COPIED, codecs.branchPoint.encode({ branch, index }));
    await this.disk.write([...changes, copied, change(GENERATION, bytesOf(this.spareGeneration))]);
    await this.open();
  }
}
