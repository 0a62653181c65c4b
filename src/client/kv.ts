import { type Keys, type KvAnswer, type KvCommand, type KvQuery, kvCodecs } from "../kv/messages.js";
import { KV } from "../state/records.js";
import { checkWhole, optionalWhole, toBytes } from "./arguments.js";
import { encodeKeys, encodeLimit, encodeTxn, keyValueOf } from "./kv-encoding.js";
import type * as api from "./kv-types.js";
import { holdLease, takeLock } from "./lease.js";
import type { MachineCalls } from "./machine-calls.js";
import { checked, OPTIONS } from "./options.js";
import { itemsOf } from "./subscription.js";
import type { CallOptions, ReadOptions } from "./types.js";

/** The key-value store is a state machine like any other: this only encodes its commands and queries. */
export class KvClient implements api.Kv {
  readonly #machines: MachineCalls;

  constructor(machines: MachineCalls) {
    this.#machines = machines;
  }

  async put(key: api.Bytes, value: api.Bytes, options: api.PutOptions = {}): Promise<api.Written> {
    const { lease } = checked(options, OPTIONS.put);
    const put = {
      key: toBytes(key, "A key"),
      value: toBytes(value, "A value"),
      lease: checkWhole(lease ?? 0, "lease", 0),
    };
    const { answer, index } = await this.#submit({ txn: { compare: [], success: [{ put }], failure: [] } }, options);
    return { revision: answer.revision, index };
  }

  async get(key: api.Bytes, options: api.GetOptions = {}): Promise<api.KeyValue | undefined> {
    return (await this.#range(encodeKeys(toBytes(key, "A key")), checked(options, OPTIONS.get))).items[0];
  }

  async range(keys: api.KeyRange, options: api.RangeOptions = {}): Promise<api.RangePage> {
    return this.#range(encodeKeys(keys), checked(options, OPTIONS.range));
  }

  async *scan(keys: api.KeyRange, options: api.RangeOptions = {}): AsyncGenerator<api.KeyValue, void, undefined> {
    const encoded = encodeKeys(keys);
    let page = await this.#range(encoded, checked(options, OPTIONS.range));
    yield* page.items;
    const later = { ...options, revision: page.revision, consistency: { atLeast: page.index } };
    while (page.next) {
      page = await this.#range({ ...encoded, key: page.next }, later);
      yield* page.items;
    }
  }

  async delete(keys: api.Bytes | api.KeyRange, options: CallOptions = {}) {
    const { revision, index, results } = await this.txn({ success: [{ delete: keys }] }, options);
    return { revision, index, deleted: results[0]?.deleted ?? 0 };
  }

  async txn(transaction: api.Transaction, options: CallOptions = {}): Promise<api.TxnResult> {
    const { answer, index } = await this.#submit({ txn: encodeTxn(transaction) }, checked(options, OPTIONS.call));
    const { revision, succeeded = false, responses = [] } = answer;
    const results = responses.map(({ pairs = [], more = false, deleted = 0 }) => ({
      items: pairs.map(keyValueOf),
      more,
      deleted,
    }));
    return { succeeded, revision, index, results };
  }

  watch(
    keys: api.Bytes | api.KeyRange,
    options: api.WatchOptions = {},
  ): AsyncGenerator<api.WatchEvent, void, undefined> {
    return itemsOf(
      this.#events(keys, options),
      () => Boolean(options?.signal?.aborted) || this.#machines.channel.isClosed,
    );
  }

  async grant(ttlMs: number, options: CallOptions = {}): Promise<number> {
    checked(options, OPTIONS.call);
    return (await this.#submit({ grantTtlMs: checkWhole(ttlMs, "ttlMs", 1000) }, options)).index;
  }

  async renew(lease: number, options: CallOptions = {}): Promise<void> {
    await this.#submit({ renew: checkWhole(lease, "A lease", 1) }, checked(options, OPTIONS.call), true);
  }

  async revoke(lease: number, options: CallOptions = {}): Promise<void> {
    await this.#submit({ revoke: checkWhole(lease, "A lease", 1) }, checked(options, OPTIONS.call));
  }

  async lease(ttlMs: number, options: CallOptions = {}): Promise<api.Lease> {
    return holdLease(this, await this.grant(ttlMs, options), ttlMs, this.#machines.channel);
  }

  async lock(name: string, options: api.LockOptions = {}): Promise<api.Lock> {
    return takeLock(this, name, checked(options, OPTIONS.lock));
  }

  async #range(keys: Keys, options: api.RangeOptions): Promise<api.RangePage> {
    const range = { keys, limit: encodeLimit(options.limit), revision: optionalWhole(options.revision, "revision") };
    const { answer, index } = await this.#query({ range }, options);
    const { pairs = [], more } = answer.responses?.[0] ?? {};
    const last = more ? pairs.at(-1) : undefined;
    const next = last && Buffer.concat([last.key, Buffer.from([0])]);
    return { items: pairs.map(keyValueOf), next, revision: answer.revision, index };
  }

  async *#events(keys: api.Bytes | api.KeyRange, given: api.WatchOptions): AsyncGenerator<api.WatchEvent[]> {
    const { from, signal } = checked(given, OPTIONS.watch);
    const watched = encodeKeys(keys);
    for (let next = optionalWhole(from, "from"), waitFrom = 0; ; ) {
      const options = { signal, timeoutMs: Infinity, consistency: "local", patient: waitFrom > 0 } as const;
      const { answer, index } = await this.#query({ watch: { keys: watched, from: next } }, options, waitFrom);
      next = answer.next ?? next;
      waitFrom = next > answer.revision ? index + 1 : 0;
      yield (answer.events ?? []).map(({ deleted, pair }) => ({
        type: deleted ? "delete" : "put",
        ...keyValueOf(pair),
      }));
    }
  }

  async #submit(
    command: KvCommand,
    options: CallOptions,
    urgent = false,
  ): Promise<{ answer: KvAnswer; index: number }> {
    const { data, index } = await this.#machines.submit(KV, kvCodecs.command.encode(command), options, urgent);
    return { answer: kvCodecs.answer.decode(data), index };
  }

  async #query(query: KvQuery, options: ReadOptions, waitFrom = 0): Promise<{ answer: KvAnswer; index: number }> {
    const { data, index } = await this.#machines.query(KV, kvCodecs.query.encode(query), options, waitFrom);
    return { answer: kvCodecs.answer.decode(data), index };
  }
}
