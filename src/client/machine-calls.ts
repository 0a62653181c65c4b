import { at } from "../common/assert.js";
import { sleep } from "../common/clock.js";
import { messageOf, quote } from "../common/text.js";
import { MACHINE_NAME, type Result } from "../state/records.js";
import { MAX_ENTRY_BYTES, MAX_RESULTS, type Query, type WireEntry } from "../transport/client-frame.js";
import { codecs } from "../transport/codecs.js";
import { checkWhole } from "./arguments.js";
import type { AskOptions } from "./caller.js";
import type { AppendCallOptions, Channel } from "./channel.js";
import { InvalidArgumentError, MenciusError, OutcomeUnknownError, RejectedError, UnavailableError } from "./errors.js";
import type { CallOptions, EarlyAnswer, MachineAnswer, ReadOptions } from "./types.js";

interface Waiter {
  readonly index: number;
  readonly resolve: (result: Result) => void;
  readonly reject: (error: unknown) => void;
}

/** Commands and queries. A command is an append; its result is then fetched by index, so any node can give it. */
export class MachineCalls {
  readonly channel: Channel;
  /** By machine and time-out: the results to ask for at the end of this turn. */
  readonly #gathering = new Map<string, Waiter[]>();
  readonly #key: string | undefined;
  #open = 0;

  /** With an idempotency key, it serves one command: that runs once, however many nodes of the site are given it. */
  constructor(channel: Channel, key?: string) {
    this.channel = channel;
    this.#key = key;
  }

  check(machine: string): string {
    if (MACHINE_NAME.test(machine) && (this.channel.machines?.includes(machine) ?? true)) return machine;
    throw new InvalidArgumentError(`The node runs no machine named ${quote(machine)}`);
  }

  submit(machine: string, data: Uint8Array, options: AppendCallOptions, urgent = false): Promise<MachineAnswer> {
    return this.#submit(
      { data, machine, seed: machine.startsWith("$") ? 0 : this.channel.runtime.random() },
      options,
      urgent,
    );
  }

  /** The command goes its usual way. Whichever of the two results comes first is the answer. */
  async submitEarly(machine: string, data: Uint8Array, options: CallOptions): Promise<EarlyAnswer> {
    const seed = this.channel.runtime.random();
    const settled = new AbortController();
    const inTurn = this.#submit({ data, machine, seed }, options, false).finally(() => settled.abort());
    const early = this.channel.ask({ previewOf: { machine, seed } }, { signal: settled.signal }).then(
      ({ results: [result] = [] }) => (result ? { data: dataOf(result) } : inTurn),
      () => inTurn,
    );
    return Promise.race([inTurn, early]);
  }

  async #submit(
    entry: WireEntry & { machine: string },
    options: AppendCallOptions,
    urgent: boolean,
  ): Promise<MachineAnswer> {
    const { machine } = entry;
    this.#open++;
    try {
      const index = await (this.#key === undefined
        ? this.channel.append(entry, "global", options, urgent ? this.channel.urgent : undefined)
        : this.channel.appendOnce(this.#key, entry, "global", options));
      const unknown = (cause: unknown): never => {
        const message = `The command is at index ${index}, but its result is unknown: ${messageOf(cause)}`;
        throw new OutcomeUnknownError(message, { cause });
      };
      const result = await this.#resultAt(machine, index, options).catch(unknown);
      // A site knows a repeat by its key alone, so only the stream shows whose result this is.
      if (this.#key !== undefined && !(await this.#isAt(index, entry, options).catch(unknown))) {
        throw new MenciusError("IDEMPOTENCY_KEY_REUSED", `The key was used for another write, at index ${index}`);
      }
      if (result.code === "RESULT_TRIMMED") throw new OutcomeUnknownError(result.message ?? "");
      return { index, data: dataOf(result) };
    } finally {
      this.#open--;
    }
  }

  async query(
    machine: string,
    request: Uint8Array,
    options: ReadOptions & AskOptions,
    waitFrom = 0,
  ): Promise<MachineAnswer> {
    if (request.length > MAX_ENTRY_BYTES)
      throw new InvalidArgumentError(`A query has at most ${MAX_ENTRY_BYTES} bytes`);
    const query = { machine, request, waitFrom, ...levelOf(options) };
    const { index = 0, data = new Uint8Array() } = await this.channel.ask({ query }, options);
    return { index, data };
  }

  /** Resolves when no command is open. Each has a deadline, so this has one too. */
  async drain(): Promise<void> {
    while (this.#open > 0) await sleep(this.channel.runtime, 5);
  }

  async #isAt(index: number, { machine, data }: WireEntry, options: CallOptions): Promise<boolean> {
    const { page } = await this.channel.ask({ read: { from: index, wait: false } }, { ...options, patient: true });
    const [batch] = page?.batches ?? [];
    const found = batch && codecs.entries.decode(batch.entries).entries[index - batch.index];
    if (!found) throw new UnavailableError("The node's stream does not hold that entry");
    return found.machine === machine && Buffer.compare(found.data, data) === 0;
  }

  #resultAt(machine: string, index: number, options: CallOptions): Promise<Result> {
    return new Promise((resolve, reject) => {
      const waiter = { index, resolve, reject };
      if (options.signal) return void this.#fetch(machine, [waiter], options);
      const key = `${machine} ${options.timeoutMs}`;
      const gathered = this.#gathering.get(key);
      if (gathered) return void gathered.push(waiter);
      const waiters = [waiter];
      this.#gathering.set(key, waiters);
      process.nextTick(() => {
        this.#gathering.delete(key);
        void this.#fetch(machine, waiters, options);
      });
    });
  }

  async #fetch(machine: string, waiters: readonly Waiter[], options: CallOptions): Promise<void> {
    let done = 0;
    try {
      while (done < waiters.length) {
        const indexes = waiters.slice(done, done + MAX_RESULTS).map(({ index }) => index);
        const { results = [] } = await this.channel.ask(
          { resultsOf: { machine, indexes } },
          { ...options, patient: true },
        );
        for (const result of results) at(waiters, done++).resolve(result);
      }
    } catch (error) {
      for (const { reject } of waiters.slice(done)) reject(error);
    }
  }
}

function dataOf({ code, message = "", data = new Uint8Array() }: Result): Uint8Array {
  if (code) throw new RejectedError(message, code);
  return data;
}

function levelOf({ consistency = "linearizable" }: ReadOptions): Pick<Query, "linearizable" | "atLeast"> {
  if (consistency === "linearizable" || consistency === "local")
    return { linearizable: consistency === "linearizable" };
  if (typeof consistency === "object" && consistency) return { atLeast: checkWhole(consistency.atLeast, "atLeast", 0) };
  throw new InvalidArgumentError('consistency must be "linearizable", "local" or { atLeast: index }');
}
