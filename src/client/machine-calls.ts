import { randomInt } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { at } from "../common/assert.js";
import { messageOf, quote } from "../common/text.js";
import { MACHINE_NAME, type Result } from "../state/records.js";
import { MAX_ENTRY_BYTES, MAX_RESULTS, type Query } from "../transport/client-frame.js";
import { checkWhole } from "./arguments.js";
import type { AskOptions } from "./caller.js";
import type { Channel } from "./channel.js";
import { InvalidArgumentError, OutcomeUnknownError, RejectedError } from "./errors.js";
import type { CallOptions, MachineAnswer, ReadOptions } from "./types.js";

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
  #open = 0;

  constructor(channel: Channel) {
    this.channel = channel;
  }

  check(machine: string): string {
    if (MACHINE_NAME.test(machine) && (this.channel.machines?.includes(machine) ?? true)) return machine;
    throw new InvalidArgumentError(`The node runs no machine named ${quote(machine)}`);
  }

  async submit(machine: string, data: Uint8Array, options: CallOptions, urgent = false): Promise<MachineAnswer> {
    const seed = machine.startsWith("$") ? 0 : randomInt(2 ** 48 - 1);
    this.#open++;
    try {
      const index = await this.channel.append(
        { data, machine, seed },
        "global",
        options,
        urgent ? this.channel.urgent : undefined,
      );
      const result = await this.#resultAt(machine, index, options).catch((cause: unknown) => {
        throw new OutcomeUnknownError(
          `The command is at index ${index}, but its result is unknown: ${messageOf(cause)}`,
          { cause },
        );
      });
      if (result.code === "RESULT_TRIMMED") throw new OutcomeUnknownError(result.message ?? "");
      if (result.code) throw new RejectedError(result.message ?? "", result.code);
      return { index, data: result.data ?? new Uint8Array() };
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
    while (this.#open > 0) await sleep(5);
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

function levelOf({ consistency = "linearizable" }: ReadOptions): Pick<Query, "linearizable" | "atLeast"> {
  if (consistency === "linearizable" || consistency === "local")
    return { linearizable: consistency === "linearizable" };
  if (typeof consistency === "object" && consistency) return { atLeast: checkWhole(consistency.atLeast, "atLeast", 0) };
  throw new InvalidArgumentError('consistency must be "linearizable", "local" or { atLeast: index }');
}
