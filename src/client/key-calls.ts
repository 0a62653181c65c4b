import { isSorted } from "../kv/selection.js";
import type { Operation, Range } from "../kv/txn-messages.js";
import { toBytes } from "./arguments.js";
import type { Bytes, KvKeys, PutOptions, RangePage } from "./key-types.js";
import type { KvCalls } from "./kv-calls.js";
import {
  encodeDelete,
  encodeKeys,
  encodePut,
  encodeRange,
  encodeTxn,
  FILTERS,
  keyValueOf,
  SELECT,
} from "./kv-encoding.js";
import { checked, OPTIONS, READ } from "./options.js";
import { readRange } from "./range-calls.js";
import { runTxn, submitTxn } from "./txn-calls.js";
import type { CallOptions, ReadOptions } from "./types.js";

const DELETE = { ...OPTIONS.call, previous: true } as const;
const PUT = { ...DELETE, lease: true, keepValue: true, keepLease: true } as const;
const GET = { ...READ, revision: true } as const;
const SCAN = { ...GET, ...FILTERS, limit: true, keysOnly: true } as const;
const RANGE = { ...READ, ...SELECT } as const;

export function keyCalls(calls: KvCalls): KvKeys {
  const submit = (operation: Operation, options: CallOptions) =>
    submitTxn(calls, { compare: [], success: [operation], failure: [] }, options);

  return {
    txn: async (transaction, options = {}) => runTxn(calls, encodeTxn(transaction), checked(options, READ)),

    async put(key: Bytes, value: Bytes | undefined, options: PutOptions = {}) {
      const { answer, index } = await submit(encodePut(key, value, checked(options, PUT)), options);
      const written = { revision: answer.revision, index };
      return options.previous ? { ...written, previous: answer.responses?.[0]?.pairs?.map(keyValueOf)[0] } : written;
    },

    async delete(keys, options = {}) {
      const { answer, index } = await submit(encodeDelete(keys, checked(options, DELETE)), options);
      const { deleted = 0, pairs = [] } = answer.responses?.[0] ?? {};
      const written = { revision: answer.revision, index, deleted };
      return options.previous ? { ...written, previous: pairs.map(keyValueOf) } : written;
    },

    async get(key, options = {}) {
      const range = encodeRange(encodeKeys(toBytes(key, "A key")), checked(options, GET));
      return (await readPage(calls, range, options)).items[0];
    },

    range: async (keys, options = {}) =>
      readPage(calls, encodeRange(encodeKeys(keys), checked(options, RANGE)), options),

    async count(keys, options = {}) {
      const range = encodeRange(encodeKeys(keys), { ...checked(options, GET), countOnly: true });
      return (await readRange(calls, range, options)).count;
    },

    async *scan(keys, options = {}) {
      const range = encodeRange(encodeKeys(keys), checked(options, SCAN));
      let page = await readPage(calls, range, options);
      yield* page.items;
      const { revision } = page;
      const later = { ...options, consistency: { atLeast: page.index } };
      while (page.next) {
        page = await readPage(calls, { ...range, keys: { ...range.keys, key: page.next }, revision }, later);
        yield* page.items;
      }
    },
  };
}

async function readPage(calls: KvCalls, range: Range, options: ReadOptions): Promise<RangePage> {
  const { pairs, more, count, revision, index } = await readRange(calls, range, options);
  const last = more && !isSorted(range) ? pairs.at(-1) : undefined;
  const next = last && Buffer.concat([last.key, Buffer.from([0])]);
  const page = { items: pairs.map(keyValueOf), next, revision, index };
  const counted = range.count || range.countOnly ? { ...page, count } : page;
  return range.sortBy ? { ...counted, more } : counted;
}
