import { type Clock, Condition } from "../common/clock.js";
import type { Value } from "../mencius/span.js";
import { entriesOf } from "../state/commands.js";
import type { Program } from "../state/program.js";
import type { Result } from "../state/records.js";
import { batchesAhead } from "../stream/foresight.js";
import type { Commit, StreamBatch } from "../stream/merger.js";
import type { WireEntry } from "../transport/client-frame.js";
import { codecs } from "../transport/codecs.js";
import type { Engine } from "./engine.js";

const MAX_WAITING = 1024;
const WAIT_MS = 2500;

/** A chosen command that shares no key with anything that may still come before it. */
interface Clear {
  readonly entry: WireEntry;
  readonly timeMs: number;
  /** The stream's last index when that was seen. */
  readonly after: number;
  isStillAhead(): boolean;
}

interface Waiter {
  readonly program: Program;
  /** Null once it is certain that there will be no early result. */
  found?: Clear | null;
}

/** Gives commands their results before the slots ahead of them are decided. It changes no state. */
export class Previews {
  readonly #engine: Engine;
  readonly #changed: Condition;
  /** By the command's seed. */
  readonly #waiters = new Map<number, Waiter>();
  readonly #batches = new WeakMap<Value, StreamBatch>();
  readonly #entries = new WeakMap<StreamBatch, readonly WireEntry[]>();

  constructor(engine: Engine, clock: Clock) {
    this.#engine = engine;
    this.#changed = new Condition(clock);
  }

  /** Resolves with nothing if the command has to take its turn. */
  async resultOf(machine: string, seed: number): Promise<Result | undefined> {
    const runner = this.#engine.machines.named(machine);
    const { program } = runner;
    if (!program.preview || this.#waiters.size >= MAX_WAITING || this.#waiters.has(seed)) return undefined;
    const waiter: Waiter = { program };
    this.#waiters.set(seed, waiter);
    await this.#changed.until(() => waiter.found !== undefined, WAIT_MS);
    this.#waiters.delete(seed);
    const { found } = waiter;
    if (!found || !(await runner.reach("applied", found.after, WAIT_MS))) return undefined;
    const context = { site: this.#engine.replica.identity.site.name, timeMs: found.timeMs, seed };
    // A snapshot can have taken the machine past the command, or back.
    const isBefore = (applied: number) => found.after <= applied && applied <= this.#engine.stream.head.lastIndex;
    return runner.read(async (_, applied) =>
      this.#engine.machines.isConfirmed && isBefore(applied) && found.isStillAhead()
        ? program.preview?.(found.entry, context)
        : undefined,
    );
  }

  /** Call this after each turn, when the site's state is durable. */
  observe(commits: readonly Commit[]): void {
    if (this.#waiters.size === 0) return;
    const { wan, merger } = this.#engine.replica.site;
    for (const commit of commits.filter(({ site, batch }) => site === wan.self && batch.tagged)) {
      for (const entry of entriesOf(commit)) this.#settle(entry, () => null);
    }
    for (const value of wan.own.held) {
      if (value.round >= wan.own.decided) break;
      const entries = this.#entriesOf(this.#read(value));
      const isAwaited = ({ seed = 0 }: WireEntry) =>
        this.#waiters.has(seed) && this.#waiters.get(seed)?.found === undefined;
      if (!entries.some(isAwaited)) continue;
      const batches = batchesAhead(wan, merger, value.round, this.#read);
      // What holds this value back holds back the later ones too.
      if (!batches) break;
      const ahead = batches.flatMap((batch) => this.#entriesOf(batch));
      for (const entry of entries) {
        this.#settle(entry, (program) => this.#judge(program, value, entry, ahead));
        ahead.push(entry);
      }
    }
    this.#changed.notify();
  }

  #settle({ machine, seed = 0 }: WireEntry, judge: (program: Program) => Clear | null): void {
    const waiter = this.#waiters.get(seed);
    if (waiter && waiter.found === undefined && waiter.program.name === machine) waiter.found = judge(waiter.program);
  }

  #judge(program: Program, value: Value, entry: WireEntry, ahead: readonly WireEntry[]): Clear | null {
    const { replica, stream } = this.#engine;
    const { wan, merger } = replica.site;
    const { sequence, timeMs } = this.#read(value);
    if (
      program.conflicts?.(
        entry,
        ahead.filter((other) => program.wants(other)),
      ) ??
      true
    )
      return null;
    const isStillAhead = () => this.#engine.replica === replica && merger.nextOf(wan.self) <= sequence;
    return { entry, timeMs, after: stream.head.lastIndex, isStillAhead };
  }

  readonly #read = (value: Value): StreamBatch => {
    const batch = this.#batches.get(value) ?? codecs.streamBatch.decode(value.data);
    this.#batches.set(value, batch);
    return batch;
  };

  #entriesOf(batch: StreamBatch): readonly WireEntry[] {
    if (!batch.tagged) return [];
    const entries = this.#entries.get(batch) ?? codecs.entries.decode(batch.entries).entries;
    this.#entries.set(batch, entries);
    return entries;
  }
}
