import { type KvAnswer, type KvCommand, type KvQuery, kvCodecs } from "../kv/messages.js";
import { KV } from "../state/records.js";
import type { AskOptions } from "./caller.js";
import type { Channel } from "./channel.js";
import type { MachineCalls } from "./machine-calls.js";
import type { CallOptions, ReadOptions } from "./types.js";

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

  async submit(command: KvCommand, options: CallOptions, urgent = false): Promise<IndexedAnswer> {
    const { data, index } = await this.#machines.submit(KV, kvCodecs.command.encode(command), options, urgent);
    return { answer: this.#decode(data), index };
  }

  async query(query: KvQuery, options: ReadOptions & AskOptions, waitFrom = 0): Promise<IndexedAnswer> {
    const { data, index } = await this.#machines.query(KV, kvCodecs.query.encode(query), options, waitFrom);
    return { answer: this.#decode(data), index };
  }

  #decode(data: Uint8Array): KvAnswer {
    const answer = kvCodecs.answer.decode(data);
    this.#revision = Math.max(this.#revision, answer.revision);
    return answer;
  }
}
