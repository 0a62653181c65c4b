import { orderedKey, queuePrefix, unorderedKey } from "../kv/lock-keys.js";
import type { AskOptions } from "./caller.js";
import { InvalidArgumentError } from "./errors.js";
import { type Fallback, unlessOutdated } from "./fallback.js";
import { keyCalls } from "./key-calls.js";
import type { KvCalls } from "./kv-calls.js";
import { keyValueOf } from "./kv-encoding.js";
import type { KeyValue } from "./kv-types.js";
import { queryLease, submitLease } from "./lease-wire.js";
import type { ReadOptions } from "./types.js";

const NO_KEY = Buffer.alloc(0);

/** A contender's key, its create revision, and the index of the command that made it. */
export interface Place {
  readonly key: Buffer;
  readonly token: number;
  readonly index: number;
  /** The key of a contender that was ahead then, if the store named one. */
  readonly ahead?: Uint8Array | undefined;
}

/** Part of a queue, at one revision. */
export interface QueueView {
  readonly revision: number;
  readonly index: number;
  readonly contender: KeyValue | undefined;
  readonly ahead: KeyValue | undefined;
}

/** The contenders for one lock or election. */
export class LockQueue {
  readonly name: string;
  readonly #name: Buffer;
  readonly #calls: KvCalls;
  readonly #fallback: Fallback;

  constructor(name: string, calls: KvCalls, fallback: Fallback) {
    if (typeof name !== "string" || !name) throw new InvalidArgumentError("A lock or an election needs a name");
    this.name = name;
    this.#name = Buffer.from(name);
    this.#calls = calls;
    this.#fallback = fallback;
  }

  async join(lease: number, value: Uint8Array, signal: AbortSignal): Promise<Place> {
    const { name } = this;
    const enqueue = { name: this.#name, lease, value };
    const joined = await this.#fallback.attempt(() => submitLease(this.#calls, { enqueue }, { signal }));
    if (joined) {
      const { revision, index, keys } = joined;
      return { key: Buffer.from(orderedKey(name, revision)), token: revision, index, ahead: keys?.[0] };
    }
    const key = Buffer.from(unorderedKey(name, lease));
    const txn = { compare: [], success: [{ put: { key, value, lease } }], failure: [] };
    const { answer, index } = await this.#calls.submit({ txn }, { signal });
    return { key, token: answer.revision, index };
  }

  /** The contender with that key and the one just ahead of it or, without a key, the first contender. */
  async read(options: ReadOptions & AskOptions, key: Buffer = NO_KEY): Promise<QueueView> {
    const answer = await queryLease(this.#calls, { queue: { name: this.#name, key } }, options).catch(unlessOutdated);
    if (!answer) return this.#scan(options, key);
    const { revision, index, contender, ahead } = answer;
    return {
      revision,
      index,
      contender: contender ? keyValueOf(contender) : undefined,
      ahead: ahead ? keyValueOf(ahead) : undefined,
    };
  }

  /** A node of the first release can only list all contenders. */
  async #scan({ signal, timeoutMs, consistency }: ReadOptions, key: Buffer): Promise<QueueView> {
    const kv = keyCalls(this.#calls);
    const keys = { prefix: queuePrefix(this.name) };
    const { items, next, revision, index } = await kv.range(keys, { signal, timeoutMs, consistency });
    const again = { signal, timeoutMs, revision, consistency: { atLeast: index } };
    const all: KeyValue[] = [];
    for await (const item of next ? kv.scan(keys, again) : items) all.push(item);
    all.sort((a, b) => a.createRevision - b.createRevision);
    const place = key.length > 0 ? all.findIndex((each) => key.equals(each.key)) : 0;
    return { revision, index, contender: all[place], ahead: all[place - 1] };
  }
}
