import pLimit from "p-limit";
import { MenciusError, TrimmedError, UnavailableError } from "../client/errors.js";
import { type Clock, Condition } from "../common/clock.js";
import { messageOf, wellFormed } from "../common/text.js";
import type { Disk, ViewOptions } from "../storage/disk.js";
import type { StreamLog } from "../storage/stream-log.js";
import { commandsIn } from "./commands.js";
import { Garbage } from "./garbage.js";
import type { Key } from "./keys.js";
import type { Program } from "./program.js";
import { ResultLog } from "./results.js";
import { Draft, Space } from "./space.js";

const APPLIED = "A";
const GROUP_BYTES = 256 * 1024;
const GROUP_COMMANDS = 2048;
const SAVE_MS = 250;
/** Entries that are for no machine only move the applied index. That holds up nothing but trimming, so it can wait. */
const SKIM_MS = 2000;
const IDLE_MS = 10_000;
/** Snapshots of a machine in memory are spaced so that they take at most this share of its time. */
const SNAPSHOT_SHARE = 0.05;

export interface RunnerParts {
  readonly disk: Disk;
  readonly stream: StreamLog;
  siteNamed(rank: number): string;
  readonly clock: Clock;
  /** Whether a machine is known to have no command before `index`. */
  isUnusedBefore(machine: string, index: number): boolean;
  /** The last index that may be applied for now. */
  limit(): number;
  onHalt(machine: string, error: unknown): void;
}

export const prefixOf = (generation: Key, machine: string): Key => `${generation}${machine}\0`;

/** How far the stored state of a machine has come, whether this node runs it or not. */
export function storedIndex(disk: Disk, generation: Key, machine: string): number {
  return new Space(disk, prefixOf(generation, machine)).count(APPLIED);
}

/** Feeds one program its commands, a group at a time, and stores each group's effect with the index it reached. */
export class Runner {
  readonly program: Program;
  readonly results = new ResultLog();
  readonly advanced: Condition;
  /** How far the stream is applied, and how far a restart would find it applied. */
  applied = 0;
  durable = 0;
  /** The program has had no command after this index. */
  lastCommand = 0;
  /** Why the program takes no more commands on this node. */
  halted: string | undefined;
  /** Whether it is halted with a gap, and so waits for another node's state. */
  isStranded = false;

  readonly #parts: RunnerParts;
  /** Each read builds a page in memory. */
  readonly #readers = pLimit(32);
  #prefix: Key = "";
  #tail: Promise<unknown> = Promise.resolve();
  #stopped = false;
  #wanted = { applied: 0, durable: 0 };
  #saveAtMs = 0;
  #garbage = new Garbage();
  /** Follows on the last step's, if that step wrote all of it. */
  #nextDraft: Draft | undefined;
  #hasBacklog = false;
  #didBacklog = false;
  readonly #stops = new Map<() => void, number>();

  constructor(program: Program, parts: RunnerParts) {
    this.program = program;
    this.advanced = new Condition(parts.clock);
    this.#parts = parts;
  }

  get space(): Space {
    return new Space(this.#parts.disk, this.#prefix);
  }

  /** Whether entries that it has not applied are trimmed, so that only another node's snapshot can help. */
  get hasGap(): boolean {
    return this.applied + 1 < this.#parts.stream.head.firstIndex;
  }

  /** Takes up the state of a generation, once the group at hand is done. */
  open(generation: Key): Promise<void> {
    return this.#exclusively(async () => {
      this.#prefix = prefixOf(generation, this.program.name);
      this.applied = this.durable = this.lastCommand = this.space.count(APPLIED);
      this.#garbage = new Garbage();
      this.#nextDraft = undefined;
      this.halted = undefined;
      this.isStranded = false;
      this.results.forget();
      await this.#orHalt(() => this.program.open(this.space));
      this.#hasBacklog = this.program.hasBacklog?.(this.space) ?? false;
      this.advanced.notify();
    });
  }

  /** Resolves after `stop`, and rejects if the disk fails. */
  async run(): Promise<void> {
    while (!this.#stopped) {
      const { stream } = this.#parts;
      await stream.grew.until(() => this.#stopped || this.#hasWork() || this.durable < stream.head.lastIndex, IDLE_MS);
      const waitMs = this.lastCommand > this.durable ? SAVE_MS : SKIM_MS;
      await stream.grew.until(() => this.#stopped || this.#hasWork(), waitMs);
      if (!this.#stopped && !this.halted) await this.#exclusively(() => this.#step().catch(this.#fail));
    }
  }

  stop(): void {
    this.#stopped = true;
    this.#parts.stream.grew.notify();
  }

  /** Halts a user's machine that has a gap, so that its callers and the operator are told. */
  strand(): void {
    const { stream, isUnusedBefore, onHalt } = this.#parts;
    const { name, save } = this.program;
    const { firstIndex } = stream.head;
    if (!save || this.isStranded || !this.hasGap || isUnusedBefore(name, firstIndex)) return;
    const gap = `its state is at index ${this.applied}, the entries before ${firstIndex} are trimmed`;
    const why = `${gap}, and no other node has given it a later state`;
    this.halted = this.halted ? `${this.halted}; ${why}` : why;
    this.isStranded = true;
    onHalt(name, new Error(why));
    this.advanced.notify();
  }

  /** Resolves with whether `index` was applied, or made durable, in time. */
  async reach(kind: "applied" | "durable", index: number, timeoutMs: number): Promise<boolean> {
    if (this[kind] < index) {
      this.#wanted[kind] = Math.max(this.#wanted[kind], index);
      this.#parts.stream.grew.notify();
      await this.advanced.until(() => this[kind] >= index || this.halted !== undefined, timeoutMs);
    }
    this.#checkRunning();
    return this[kind] >= index;
  }

  /** Runs `use` on the state as it stands between two groups. */
  read<T>(use: (space: Space, applied: number) => Promise<T>): Promise<T> {
    if (!this.program.save) return this.#readers(() => this.#onView(use));
    return this.#exclusively(() => {
      this.#checkRunning();
      return use(this.space, this.applied);
    });
  }

  /** A digest of the state as it is at exactly `index`, which must not be passed yet. */
  async digestAt(index: number, timeoutMs: number): Promise<string> {
    let digest: Promise<string> | undefined;
    const use = (space: Space) => this.program.digest(space);
    const take = () => {
      digest ??=
        this.lastCommand > index ? undefined : this.program.save ? this.read(use) : this.#onView(use, { isLong: true });
      digest?.catch(() => {});
    };
    await this.#exclusively(async () => (this.applied >= index ? take() : this.#stops.set(take, index)));
    await this.reach("applied", index, timeoutMs).finally(() => this.#stops.delete(take));
    if (!digest) throw new UnavailableError(`The machine ${this.program.name} is at ${this.applied}, not at ${index}`);
    return digest.catch((error: unknown) =>
      Promise.reject(this.program.save ? new UnavailableError(messageOf(error)) : error),
    );
  }

  async #onView<T>(use: (space: Space, applied: number) => Promise<T>, options?: ViewOptions): Promise<T> {
    const view = this.#parts.disk.view(options);
    const space = new Space(view, this.#prefix);
    // The write of a group can be visible before this runner hears that it is done.
    return use(space, Math.max(this.applied, space.count(APPLIED))).finally(() => view.close());
  }

  #checkRunning(): void {
    if (this.halted)
      throw new MenciusError("MACHINE_HALTED", `The machine ${this.program.name} has halted: ${this.halted}`);
  }

  /** The machine may be ahead of `applied`, and a read that waits its turn would see that before the node stops. */
  readonly #fail = (error: unknown): never => {
    this.halted = "its node has failed";
    throw error;
  };

  #hasWork(): boolean {
    const { head, lastTaggedIndex } = this.#parts.stream;
    if (this.halted || this.hasGap) return false;
    const wanted = Math.max(lastTaggedIndex, this.#wanted.applied, this.#wanted.durable);
    const mustSave = this.durable < this.#wanted.durable && this.#wanted.durable <= this.applied;
    return (
      this.applied < Math.min(wanted, head.lastIndex, this.#parts.limit()) ||
      mustSave ||
      this.#hasBacklog ||
      !this.#garbage.isSweptTo(head.firstIndex)
    );
  }

  async #step(): Promise<void> {
    const { stream, disk, clock } = this.#parts;
    const { firstIndex } = stream.head;
    if (this.hasGap && this.#parts.isUnusedBefore(this.program.name, firstIndex)) this.applied = firstIndex - 1;
    const draft = this.#nextDraft ?? new Draft(disk, this.#prefix);
    this.#nextDraft = undefined;
    // Commands get every other step to themselves, so that they wait for one part of the backlog at most.
    this.#didBacklog = this.#hasBacklog && !this.hasGap && !(this.#didBacklog && stream.lastTaggedIndex > this.applied);
    if (this.#didBacklog) await this.program.reduceBacklog?.(draft);
    const group = this.hasGap ? undefined : await this.#applyGroup(draft);
    if (!group) return this.advanced.notify();

    const { reached, lastCommand } = group;
    const overdue =
      clock.nowMs() >= this.#saveAtMs || (this.durable < this.#wanted.durable && this.#wanted.durable <= reached);
    const saving = reached > this.durable && (overdue || (!this.program.save && lastCommand > this.lastCommand));
    if (saving && !(await this.#save(draft, reached, lastCommand))) return this.advanced.notify();
    // Garbage of the backlog alone counts as the next entry's, since this one's may be swept already.
    this.#garbage.add(draft, Math.max(reached, this.applied + 1));
    await this.#garbage.sweep(this.space, firstIndex, (key) => {
      draft.set(key, undefined);
      this.program.expired?.(key, draft);
    });
    this.#hasBacklog = this.program.hasBacklog?.(draft) ?? false;
    if (draft.bytes > 0) await disk.write(draft.changes());
    this.#nextDraft = draft.next();

    this.applied = reached;
    this.lastCommand = lastCommand;
    if (saving) this.durable = reached;
    for (const [take, index] of this.#stops) if (index === reached) take();
    this.advanced.notify();
  }

  async #applyGroup(draft: Draft): Promise<{ reached: number; lastCommand: number } | undefined> {
    const { stream, siteNamed } = this.#parts;
    const from = this.applied + 1;
    const stops = [...this.#stops.values()].filter((index) => index >= from);
    let reached = Math.min(stream.head.lastIndex, this.#parts.limit(), ...stops);
    if (stream.lastTaggedIndex < from || reached < from) {
      return { reached: Math.max(reached, this.applied), lastCommand: this.lastCommand };
    }
    const page = await stream
      .read(from, GROUP_BYTES)
      .catch((error) => (error instanceof TrimmedError ? [] : Promise.reject(error)));
    const end = page.at(-1);
    if (!end) return undefined;
    reached = Math.min(reached, end.index + end.count - 1);
    const commands = commandsIn(page, from, reached, this.program, siteNamed);
    const applied = await this.#orHalt(() => this.program.apply(commands.slice(0, GROUP_COMMANDS), draft));
    if (!applied) return undefined;
    this.results.add(applied.results, draft);
    const lastCommand = commands[applied.done - 1]?.index ?? this.lastCommand;
    return { reached: applied.done < commands.length ? Math.max(lastCommand, this.applied) : reached, lastCommand };
  }

  async #save(draft: Draft, reached: number, lastCommand: number): Promise<boolean> {
    const { clock } = this.#parts;
    const startMs = clock.nowMs();
    if (lastCommand > this.durable) await this.#orHalt(async () => this.program.save?.(draft));
    this.#saveAtMs = clock.nowMs() + Math.max(SAVE_MS, (clock.nowMs() - startMs) / SNAPSHOT_SHARE);
    draft.setCount(APPLIED, reached);
    return !this.halted;
  }

  /** A user's machine that fails halts alone. For a built-in one, the disk or this code is at fault, and the node stops. */
  async #orHalt<T>(call: () => Promise<T>): Promise<T | undefined> {
    try {
      return await call();
    } catch (error) {
      if (!this.program.save) throw (error as Error).cause ?? error;
      this.halted = wellFormed(messageOf(error)) || "an error without a message";
      this.#parts.onHalt(this.program.name, error);
      return undefined;
    }
  }

  #exclusively<T>(work: () => Promise<T>): Promise<T> {
    const done = this.#tail.then(work);
    this.#tail = done.catch(() => {});
    return done;
  }
}
