import type { Keys } from "../kv/messages.js";
import { checkWhole, optionalWhole, toBytes } from "./arguments.js";
import type { KvKeys, RangeOptions, RangePage } from "./key-types.js";
import type { KvCalls } from "./kv-calls.js";
import { encodeKeys, encodeLimit, encodeTxn, keyValueOf } from "./kv-encoding.js";
import { checked, OPTIONS, READ } from "./options.js";

const PUT = { ...OPTIONS.call, lease: true } as const;
const GET = { ...READ, revision: true } as const;
const RANGE = { ...GET, limit: true } as const;

export function keyCalls(calls: KvCalls): KvKeys {
  const txn: KvKeys["txn"] = async (transaction, options = {}) => {
    const { answer, index } = await calls.submit({ txn: encodeTxn(transaction) }, checked(options, OPTIONS.call));
    const { revision, succeeded = false, responses = [] } = answer;
    const results = responses.map(({ pairs = [], more = false, deleted = 0 }) => ({
      items: pairs.map(keyValueOf),
      more,
      deleted,
    }));
    return { succeeded, revision, index, results };
  };

  return {
    txn,

    async put(key, value, options = {}) {
      const { lease } = checked(options, PUT);
      const put = {
        key: toBytes(key, "A key"),
        value: toBytes(value, "A value"),
        lease: checkWhole(lease ?? 0, "lease", 0),
      };
      const { answer, index } = await calls.submit({ txn: { compare: [], success: [{ put }], failure: [] } }, options);
      return { revision: answer.revision, index };
    },

    async get(key, options = {}) {
      return (await readPage(calls, encodeKeys(toBytes(key, "A key")), checked(options, GET))).items[0];
    },

    range: async (keys, options = {}) => readPage(calls, encodeKeys(keys), checked(options, RANGE)),

    async *scan(keys, options = {}) {
      const encoded = encodeKeys(keys);
      let page = await readPage(calls, encoded, checked(options, RANGE));
      yield* page.items;
      const later = { ...options, revision: page.revision, consistency: { atLeast: page.index } };
      while (page.next) {
        page = await readPage(calls, { ...encoded, key: page.next }, later);
        yield* page.items;
      }
    },

    async delete(keys, options = {}) {
      const { revision, index, results } = await txn({ success: [{ delete: keys }] }, options);
      return { revision, index, deleted: results[0]?.deleted ?? 0 };
    },
  };
}

async function readPage(calls: KvCalls, keys: Keys, options: RangeOptions): Promise<RangePage> {
  const range = { keys, limit: encodeLimit(options.limit), revision: optionalWhole(options.revision, "revision") };
  const { answer, index } = await calls.query({ range }, options);
  const { pairs = [], more } = answer.responses?.[0] ?? {};
  const last = more ? pairs.at(-1) : undefined;
  const next = last && Buffer.concat([last.key, Buffer.from([0])]);
  return { items: pairs.map(keyValueOf), next, revision: answer.revision, index };
}
