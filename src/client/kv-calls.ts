import { type KvAnswer, type KvCommand, type KvQuery, kvCodecs } from "../kv/messages.js";
import { KV } from "../state/records.js";
import type { AskOptions } from "./caller.js";
import type { AppendCallOptions, Channel } from "./channel.js";
import { MenciusError } from "./errors.js";
import type { MachineCalls } from "./machine-calls.js";
import type { CallOptions, MachineAnswer, ReadOptions } from "./types.js";
import { storeUpgradeNeeded } from "./upgrade-needed.js";

/** What version 1 of the rules says to a command or a query whose field it does not know. */
const UNKNOWN_FIELD = /^The (command is empty|query is neither a range nor a watch)$/;

export interface IndexedAnswer {
  readonly answer: KvAnswer;
  readonly index: number;
}

/** The store is a state machine like any other: this only encodes its commands and queries. */
export class KvCalls {
  readonly channel: Channel;
  readonly #machines: MachineCalls;
  #revision = 0;

  constructor(machines: MachineCalls) {
    this.channel = machines.channel;
    this.#machines = machines;
  }

  /** The highest revision that the client has heard of. Every write that is made from now on gets a higher one. */
  get knownRevision(): number {
    return Math.max(this.#revision, this.channel.revision);
  }

  async submit(command: KvCommand, options: AppendCallOptions, urgent = false): Promise<IndexedAnswer> {
    const { data, index } = await this.#machines.submit(KV, kvCodecs.command.encode(command), options, urgent);
    return { answer: this.#decode(data), index };
  }

  async query(query: KvQuery, options: ReadOptions & AskOptions, waitFrom = 0): Promise<IndexedAnswer> {
    const { data, index } = await this.#machines.query(KV, kvCodecs.query.encode(query), options, waitFrom);
    return { answer: this.#decode(data), index };
  }

  /** Submits a command that needs version 2 of the rules. The caller decodes the answer, and notes its revision. */
  submitExtended(command: KvCommand, options: AppendCallOptions, urgent = false): Promise<MachineAnswer> {
    return this.#orUpgrade(this.#machines.submit(KV, kvCodecs.command.encode(command), options, urgent), options);
  }

  /** Asks a query that the first release does not know. The caller decodes the answer, and notes its revision. */
  queryExtended(query: KvQuery, options: ReadOptions & AskOptions, waitFrom = 0): Promise<MachineAnswer> {
    return this.#orUpgrade(this.#machines.query(KV, kvCodecs.query.encode(query), options, waitFrom), options);
  }

  noteRevision(revision: number): void {
    this.#revision = Math.max(this.#revision, revision);
  }

  #orUpgrade(answer: Promise<MachineAnswer>, options: CallOptions): Promise<MachineAnswer> {
    return answer.catch(async (error: unknown) => {
      const isUnknown = error instanceof MenciusError && UNKNOWN_FIELD.test(error.message);
      throw isUnknown ? await storeUpgradeNeeded(this.channel, options) : error;
    });
  }

  #decode(data: Uint8Array): KvAnswer {
    const answer = kvCodecs.answer.decode(data);
    this.noteRevision(answer.revision);
    return answer;
  }
}
