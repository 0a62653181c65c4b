import { createHash } from "node:crypto";
import { InvalidArgumentError, MenciusError, RejectedError } from "../client/errors.js";
import { quote } from "../common/text.js";
import { KiB } from "../common/units.js";
import type { WireEntry } from "../transport/client-frame.js";
import { MAX_EFFECT_BYTES } from "./groups.js";
import { numberKey } from "./keys.js";
import { runInParallel } from "./parallel.js";
import { type Command, type Program, resultOf, toData } from "./program.js";
import { MACHINE_NAME, type Result } from "./records.js";
import { bounded, MAX_RESULT_BYTES, sizeOf } from "./results.js";
import type { Draft, Space } from "./space.js";
import type { PreviewContext, StateMachine } from "./types.js";

const PART_BYTES = 256 * KiB;
const PART_COUNT = "n";
const partKey = (part: number) => `p${numberKey(part)}`;

/** Runs a user's machine, whose state is in memory, and stores its snapshots in parts. */
export class UserProgram implements Program {
  readonly name: string;
  readonly preview: Program["preview"];
  readonly #machine: StateMachine;
  readonly #keysSeen = new WeakMap<WireEntry, readonly string[] | undefined>();
  /** The state before any command, for a node that must go back to it. */
  #initial: Uint8Array | undefined;

  constructor(name: string, machine: StateMachine) {
    if (!MACHINE_NAME.test(name)) {
      throw new InvalidArgumentError(
        `A machine's name is a letter and up to 62 more of A-Z, 0-9, ".", "_", "-", not ${quote(name)}`,
      );
    }
    for (const method of ["apply", "snapshot", "restore"] as const) {
      if (typeof machine?.[method] !== "function")
        throw new InvalidArgumentError(`The machine ${name} has no ${method}()`);
    }
    if (machine.preview !== undefined && (typeof machine.preview !== "function" || typeof machine.keys !== "function"))
      throw new InvalidArgumentError(`For early results, the machine ${name} needs both preview() and keys()`);
    if (!((machine.parallelism ?? 1) >= 1))
      throw new InvalidArgumentError(`The parallelism of ${name} must be 1 or more`);
    this.name = name;
    this.#machine = machine;
    this.preview = machine.keys && machine.preview && ((entry, context) => this.#preview(entry, context));
  }

  conflicts(entry: WireEntry, others: readonly WireEntry[]): boolean {
    const keysOf = (each: WireEntry) => {
      if (!this.#keysSeen.has(each)) this.#keysSeen.set(each, this.#keysOf(each));
      return this.#keysSeen.get(each);
    };
    const keys = keysOf(entry);
    return !keys || others.some((other) => keysOf(other)?.some((key) => keys.includes(key)) ?? true);
  }

  wants(entry: WireEntry): boolean {
    return entry.machine === this.name;
  }

  async apply(commands: readonly Command[]): Promise<{ done: number; results: Result[] }> {
    const machine = this.#machine;
    let bytes = 0;
    const isFull = () => bytes >= MAX_EFFECT_BYTES;
    // Each side gets its own copy, as the stream's bytes are shared and the machine may reuse its own.
    const run = async ({ entry, index, site, timeMs, seed }: Command): Promise<Result> => {
      const context = { index, site, timeMs, seed };
      const result = bounded(await resultOf(index, () => machine.apply(Buffer.from(entry.data), context)));
      bytes += sizeOf(result);
      return result.data ? { index, data: Buffer.from(result.data) } : result;
    };
    if (machine.keys) {
      const jobs = commands.map((command) => ({ keys: this.#keysOf(command.entry), run: () => run(command) }));
      const results = await runInParallel(jobs, machine.parallelism ?? 16, isFull);
      return { done: results.length, results };
    }
    const results: Result[] = [];
    for (const command of commands) {
      results.push(await run(command));
      if (isFull()) break;
    }
    return { done: results.length, results };
  }

  async open(space: Space): Promise<void> {
    const parts: Uint8Array[] = [];
    for await (const [, part] of space.scan(partKey(0), partKey(space.count(PART_COUNT)))) parts.push(part);
    const untouched = !this.#initial;
    this.#initial ??= Buffer.from(toData(await this.#machine.snapshot(), "snapshot"));
    if (parts.length > 0 || !untouched)
      await this.#machine.restore(Buffer.concat(parts.length > 0 ? parts : [this.#initial]));
  }

  async save(draft: Draft): Promise<void> {
    const snapshot = toData(await this.#machine.snapshot(), "snapshot");
    const count = Math.max(1, Math.ceil(snapshot.length / PART_BYTES));
    for (let part = Math.max(count, draft.count(PART_COUNT)) - 1; part >= 0; part--) {
      draft.set(
        partKey(part),
        part < count ? snapshot.subarray(part * PART_BYTES, (part + 1) * PART_BYTES) : undefined,
      );
    }
    draft.setCount(PART_COUNT, count);
  }

  async query(request: Uint8Array): Promise<Uint8Array> {
    if (!this.#machine.query) throw new InvalidArgumentError(`The machine ${this.name} has no query()`);
    try {
      const data = toData(await this.#machine.query(request), "query");
      if (data.length <= MAX_RESULT_BYTES) return Buffer.from(data);
      throw new RangeError(`an answer of ${data.length} bytes is too large: the limit is ${MAX_RESULT_BYTES}`);
    } catch (error) {
      throw error instanceof RejectedError ? error : new MenciusError("QUERY_FAILED", `query threw: ${String(error)}`);
    }
  }

  async digest(): Promise<string> {
    const state = await (this.#machine.digest ?? this.#machine.snapshot).call(this.#machine);
    return createHash("sha256").update(toData(state, "digest")).digest("hex");
  }

  /** If it fails, the command only takes its turn. */
  async #preview({ data }: WireEntry, context: PreviewContext): Promise<Result | undefined> {
    try {
      const result = await resultOf(0, () => this.#machine.preview?.(Buffer.from(data), context));
      if (bounded(result) !== result) return undefined;
      return result.data ? { index: 0, data: Buffer.from(result.data) } : result;
    } catch {
      return undefined;
    }
  }

  /** A command without keys runs alone. So does one that `keys` cannot read, and `apply` decides what becomes of it. */
  #keysOf(entry: WireEntry): readonly string[] | undefined {
    try {
      const keys = this.#machine.keys?.(Buffer.from(entry.data))?.map(String);
      return keys?.length ? keys : undefined;
    } catch {
      return undefined;
    }
  }
}
