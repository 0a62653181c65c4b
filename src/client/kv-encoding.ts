import type { Compare, Keys, Operation, Pair, Txn } from "../kv/messages.js";
import { MAX_PAGE_PAIRS } from "../kv/messages.js";
import { checkWhole, onlyFields, optionalWhole, toBytes } from "./arguments.js";
import { InvalidArgumentError } from "./errors.js";
import type { Bytes, Comparison, KeyRange, KeyValue, Transaction, TxnOperation } from "./kv-types.js";

const NONE = Buffer.alloc(0);
const TARGETS = ["value", "version", "createRevision", "modRevision", "lease"] as const;

export function encodeKeys(keys: Bytes | KeyRange): Keys {
  if (typeof keys !== "object" || keys === null || keys instanceof Uint8Array) {
    return { key: toBytes(keys, "A key"), end: NONE, ranged: false };
  }
  // A misspelt or undefined field must not select every key.
  if (onlyFields(keys, ["prefix", "start", "end"], "A range").length === 0) {
    throw new InvalidArgumentError('A range needs prefix, start or end; { prefix: "" } is every key');
  }
  const [prefix = NONE, start = NONE, end] = [keys.prefix, keys.start, keys.end].map((part) => {
    return part === undefined ? undefined : toBytes(part, "A key");
  });
  const key = start.compare(prefix) > 0 ? start : prefix;
  if (end?.length === 0) return { key: Buffer.from([0]), end: Buffer.from([0]), ranged: true };
  const bounds = [end, afterAll(prefix)].filter((bound) => bound !== undefined).sort(Buffer.compare);
  return { key, end: bounds[0] ?? NONE, ranged: true };
}

export function encodeTxn(transaction: Transaction): Txn {
  onlyFields(transaction, ["compare", "success", "failure"], "A transaction");
  const { compare = [], success = [], failure = [] } = transaction;
  if (![compare, success, failure].every(Array.isArray)) {
    throw new InvalidArgumentError("compare, success and failure must be lists");
  }
  return {
    compare: compare.flatMap(encodeComparison),
    success: success.map(encodeOperation),
    failure: failure.map(encodeOperation),
  };
}

export function encodeLimit(limit: number | undefined): number {
  return Math.min(optionalWhole(limit, "limit"), MAX_PAGE_PAIRS);
}

export function keyValueOf({ key, value, version, createRevision, modRevision, lease }: Pair): KeyValue {
  return { key, value, version, createRevision, modRevision, lease };
}

function encodeComparison(comparison: Comparison): Compare[] {
  const given = onlyFields(comparison, ["key", "op", ...TARGETS], "A comparison");
  const { op = "=" } = comparison;
  const key = toBytes(comparison.key, "A key");
  const targets = TARGETS.filter((target) => given.includes(target));
  if (targets.length === 0) throw new InvalidArgumentError(`A comparison needs one of ${TARGETS.join(", ")}`);
  if (!["=", "!=", "<", ">"].includes(op)) throw new InvalidArgumentError("op must be =, !=, < or >");
  return targets.map((target) =>
    target === "value"
      ? { key, target, op, number: 0, value: toBytes(comparison.value, "A value") }
      : { key, target, op, number: checkWhole(comparison[target], target, 0), value: NONE },
  );
}

function encodeOperation(operation: TxnOperation): Operation {
  const given = onlyFields(operation, ["put", "value", "lease", "delete", "get", "limit"], "An operation");
  if (given.filter((field) => ["put", "delete", "get"].includes(field)).length !== 1) {
    throw new InvalidArgumentError("An operation has exactly one of put, delete and get");
  }
  if ("delete" in operation) return { remove: encodeKeys(operation.delete) };
  if ("get" in operation)
    return { range: { keys: encodeKeys(operation.get), limit: encodeLimit(operation.limit), revision: 0 } };
  const lease = checkWhole(operation.lease ?? 0, "lease", 0);
  return { put: { key: toBytes(operation.put, "A key"), value: toBytes(operation.value, "A value"), lease } };
}

/** The first key after all that start with `prefix`, if there is one. */
function afterAll(prefix: Buffer): Buffer | undefined {
  const last = prefix.findLastIndex((byte) => byte < 255);
  return last < 0 ? undefined : Buffer.concat([prefix.subarray(0, last), Buffer.from([prefix.readUInt8(last) + 1])]);
}
