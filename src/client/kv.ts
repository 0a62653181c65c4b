import type { Keys } from "../kv/messages.js";
import { checkWhole, optionalWhole, toBytes } from "./arguments.js";
import { KvCalls } from "./kv-calls.js";
import { encodeKeys, encodeLimit, encodeTxn, keyValueOf } from "./kv-encoding.js";
import type * as api from "./kv-types.js";
import { LeaseRenewer, unlessEnded } from "./lease.js";
import { Locks } from "./locks.js";
import { MachineCalls } from "./machine-calls.js";
import { checked, OPTIONS } from "./options.js";
import type { CallOptions } from "./types.js";
import { watch } from "./watch.js";

/** The key-value store as users call it. */
export class KvClient implements api.Kv {
  readonly locks: Locks;
  readonly #calls: KvCalls;
  /** For renewals and other work in the background, which a closing client does not wait for. */
  readonly #upkeep: KvCalls;

  constructor(machines: MachineCalls) {
    this.#calls = new KvCalls(machines);
    this.#upkeep = new KvCalls(new MachineCalls(machines.channel));
    this.locks = new Locks(this, this.#calls, this.#upkeep);
  }

  async put(key: api.Bytes, value: api.Bytes, options: api.PutOptions = {}): Promise<api.Written> {
    const { lease } = checked(options, OPTIONS.put);
    const put = {
      key: toBytes(key, "A key"),
      value: toBytes(value, "A value"),
      lease: checkWhole(lease ?? 0, "lease", 0),
    };
    const { answer, index } = await this.#calls.submit(
      { txn: { compare: [], success: [{ put }], failure: [] } },
      options,
    );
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
    const { answer, index } = await this.#calls.submit({ txn: encodeTxn(transaction) }, checked(options, OPTIONS.call));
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
    return watch(this.#calls, keys, options);
  }

  async grant(ttlMs: number, options: CallOptions = {}): Promise<number> {
    checked(options, OPTIONS.call);
    return (await this.#calls.submit({ grantTtlMs: checkWhole(ttlMs, "ttlMs", 1000) }, options)).index;
  }

  async renew(lease: number, options: CallOptions = {}): Promise<void> {
    await this.#calls.submit({ renew: checkWhole(lease, "A lease", 1) }, checked(options, OPTIONS.call), true);
  }

  async revoke(lease: number, options: CallOptions = {}): Promise<void> {
    await this.#calls.submit({ revoke: checkWhole(lease, "A lease", 1) }, checked(options, OPTIONS.call));
  }

  async lease(ttlMs: number, options: CallOptions = {}): Promise<api.Lease> {
    const askedAtMs = this.#calls.channel.runtime.nowMs();
    const renewer = new LeaseRenewer(this.#upkeep, await this.grant(ttlMs, options), ttlMs, askedAtMs);
    const revoke = async () => {
      renewer.stop();
      await this.revoke(renewer.id).catch(unlessEnded);
    };
    return { id: renewer.id, signal: renewer.signal, revoke };
  }

  async lock(name: string, options: api.LockOptions = {}): Promise<api.Lock> {
    return this.locks.take(name, checked(options, OPTIONS.lock));
  }

  async #range(keys: Keys, options: api.RangeOptions): Promise<api.RangePage> {
    const range = { keys, limit: encodeLimit(options.limit), revision: optionalWhole(options.revision, "revision") };
    const { answer, index } = await this.#calls.query({ range }, options);
    const { pairs = [], more } = answer.responses?.[0] ?? {};
    const last = more ? pairs.at(-1) : undefined;
    const next = last && Buffer.concat([last.key, Buffer.from([0])]);
    return { items: pairs.map(keyValueOf), next, revision: answer.revision, index };
  }
}
