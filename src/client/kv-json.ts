// The store's items, transactions, leases and leaders as JSON, for HTTP and the command line.

import { jsonBytes, quote } from "../common/text.js";
import { MAX_OPERATIONS } from "../kv/messages.js";
import { MAX_TXN_DEPTH, MAX_TXN_ITEMS } from "../kv/txn-messages.js";
import { InvalidArgumentError, RejectedError } from "./errors.js";
import type {
  DeleteResult,
  KeyValue,
  Leader,
  LeaseDetails,
  OperationResult,
  PutResult,
  Transaction,
  TxnResult,
} from "./kv-types.js";

const BYTE_FIELDS = ["key", "value", "put", "get", "delete", "prefix", "start", "end"];
/** A transaction, a list and an operation for each level, and then a range. */
const MAX_DEPTH = 3 * MAX_TXN_DEPTH + 1;
/** Well above what the largest transaction needs, with all the fields of its items. */
const MAX_VALUES = 20 * MAX_TXN_ITEMS;

export function itemToJson({ key, value, ...rest }: KeyValue): object {
  return { ...jsonBytes("key", key), ...jsonBytes("value", value), ...rest };
}

export function putResultToJson({ previous, ...rest }: PutResult): object {
  return { ...rest, previous: previous && itemToJson(previous) };
}

export function deleteResultToJson({ previous, ...rest }: DeleteResult): object {
  return { ...rest, previous: previous?.map(itemToJson) };
}

export function txnResultToJson({ results, ...rest }: TxnResult): object {
  return { ...rest, results: results.map(operationResultToJson) };
}

/** The start of the next page is never text: it ends in a zero byte, which shells cannot hold. */
export function nextToJson(next: Uint8Array | undefined): object {
  return { nextBase64: next && Buffer.from(next).toString("base64") };
}

/** The alias is a string, as many readers of JSON would round a number of 64 bits. */
export function leaseToJson({ keys, next, ...status }: LeaseDetails): object {
  return { ...status, alias: `${status.alias}`, keys: keys?.map((key) => jsonBytes("key", key)), ...nextToJson(next) };
}

export function leaderToJson({ key, value, ...rest }: Leader): object {
  return { ...jsonBytes("key", key), ...jsonBytes("value", value), ...rest };
}

export function aliasFrom(text: string): bigint {
  const alias = /^-?\d{1,19}$/.test(text) ? BigInt(text) : 0n;
  if (alias !== 0n && BigInt.asIntN(64, alias) === alias) return alias;
  throw new InvalidArgumentError(
    `An alias is a decimal number that fits 64 signed bits, other than 0, not ${quote(text)}`,
  );
}

/** Turns each field such as `keyBase64` into `key`, with bytes. The client library checks the shape. */
export function transactionFrom(json: unknown): Transaction {
  if (Array.isArray(json)) throw new InvalidArgumentError("A transaction must be an object");
  return withBytes(json, 1, { values: 0 }) as Transaction;
}

export function fromBase64(name: string, text: unknown): Buffer {
  if (typeof text === "string") {
    const bytes = Buffer.from(text, "base64");
    const given = text.replace(/==?$/, "").replaceAll("+", "-").replaceAll("/", "_");
    if (bytes.toString("base64url") === given) return bytes;
  }
  throw new InvalidArgumentError(`${name} is not Base64`);
}

function operationResultToJson(result: OperationResult): object {
  const json = { ...result, items: result.items.map(itemToJson) };
  return result.results ? { ...json, results: result.results.map(operationResultToJson) } : json;
}

function withBytes(json: unknown, depth: number, total: { values: number }): unknown {
  if (++total.values > MAX_VALUES) throw new RejectedError("The JSON is larger than any transaction", "LIMIT_EXCEEDED");
  // Such text has no UTF-8, and would silently become U+FFFD.
  if (typeof json === "string" && /\p{Surrogate}/u.test(json)) {
    throw new InvalidArgumentError("A string holds half of a surrogate pair; send such bytes as Base64");
  }
  if (typeof json !== "object" || json === null) return json;
  if (depth > MAX_DEPTH) throw new InvalidArgumentError("The JSON is nested deeper than any transaction");
  // The store would refuse it too, but only after the node had spent long enough on it to seem dead.
  if ((Array.isArray(json) ? json : Object.keys(json)).length > MAX_OPERATIONS) {
    throw new RejectedError(
      `Each list or object in a transaction holds at most ${MAX_OPERATIONS} items`,
      "LIMIT_EXCEEDED",
    );
  }
  if (Array.isArray(json)) return json.map((item) => withBytes(item, depth + 1, total));
  const fields = Object.entries(json).map(([name, value]) => {
    const plain = BYTE_FIELDS.find((field) => name === `${field}Base64`);
    if (!plain) return [name, withBytes(value, depth + 1, total)];
    if (plain in json) throw new InvalidArgumentError(`Give ${plain} or ${name}, not both`);
    return [plain, fromBase64(name, value)];
  });
  return Object.fromEntries(fields);
}
