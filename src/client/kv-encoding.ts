import { type Keys, MAX_PAGE_PAIRS, type Pair } from "../kv/messages.js";
import { isSorted, SORT_TARGETS } from "../kv/selection.js";
import { type Compare, checkTxnSize, type Operation, type Range, type Txn } from "../kv/txn-messages.js";
import { checkWhole, onlyFields, optionalWhole, toBytes } from "./arguments.js";
import { InvalidArgumentError } from "./errors.js";
import type {
  Bytes,
  Comparison,
  KeyRange,
  KeyValue,
  PutFields,
  Selector,
  Transaction,
  TxnOperation,
} from "./key-types.js";

const NONE = Buffer.alloc(0);
const TARGETS = ["value", "version", "createRevision", "modRevision", "lease"] as const;

export const FILTERS = {
  minCreateRevision: true,
  maxCreateRevision: true,
  minModRevision: true,
  maxModRevision: true,
} as const;
export const SELECT = {
  ...FILTERS,
  revision: true,
  limit: true,
  count: true,
  countOnly: true,
  keysOnly: true,
  sortBy: true,
  order: true,
} as const;

/** The first release let any operation have these, and ignored those that were not its own. */
const SHARED_FIELDS = ["value", "lease", "limit"];
const OPERATION_FIELDS = Object.entries({
  put: ["put", "previous", "keepValue", "keepLease"],
  delete: ["delete", "previous"],
  get: ["get", "whole", ...Object.keys(SELECT)],
  txn: ["txn"],
}).map(([kind, fields]) => ({ kind, fields: [...new Set([...fields, ...SHARED_FIELDS])] }));
const ANY_FIELD = [...new Set(OPERATION_FIELDS.flatMap(({ fields }) => fields))];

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

export function encodePut(key: Bytes, value: Bytes | undefined, fields: PutFields): Operation {
  const [keepValue, keepLease] = [flag(fields.keepValue, "keepValue"), flag(fields.keepLease, "keepLease")];
  const lease = checkWhole(fields.lease ?? 0, "lease", 0);
  if (keepValue && value !== undefined) throw new InvalidArgumentError("Give a value or keepValue, not both");
  if (keepLease && fields.lease !== undefined) throw new InvalidArgumentError("Give a lease or keepLease, not both");
  const put = {
    key: toBytes(key, "A key"),
    value: keepValue ? NONE : toBytes(value, "A value"),
    lease,
    keepValue,
    keepLease,
  };
  return { put, previous: flag(fields.previous, "previous") };
}

export function encodeDelete(keys: Bytes | KeyRange, { previous }: Pick<PutFields, "previous">): Operation {
  return { remove: encodeKeys(keys), previous: flag(previous, "previous") };
}

export function encodeRange(keys: Keys, selector: Selector & { readonly whole?: boolean | undefined }): Range {
  const { order, sortBy = order && "key" } = selector;
  if (order !== undefined && order !== "ascending" && order !== "descending") {
    throw new InvalidArgumentError('order must be "ascending" or "descending"');
  }
  if (sortBy !== undefined && !SORT_TARGETS.includes(sortBy)) {
    throw new InvalidArgumentError(`sortBy must be one of ${SORT_TARGETS.join(", ")}`);
  }
  const range = {
    keys,
    limit: optionalWhole(selector.limit, "limit"),
    revision: optionalWhole(selector.revision, "revision"),
    whole: flag(selector.whole, "whole"),
    count: flag(selector.count, "count"),
    countOnly: flag(selector.countOnly, "countOnly"),
    keysOnly: flag(selector.keysOnly, "keysOnly"),
    sortBy: sortBy ?? "",
    descending: order === "descending",
    minCreateRevision: checkWhole(selector.minCreateRevision ?? 0, "minCreateRevision", 0),
    createRevisionBelow: above(selector.maxCreateRevision, "maxCreateRevision"),
    minModRevision: checkWhole(selector.minModRevision ?? 0, "minModRevision", 0),
    modRevisionBelow: above(selector.maxModRevision, "maxModRevision"),
  };
  // The first release's form has only 32 bits for it.
  if (!range.whole && !isSorted(range)) range.limit = Math.min(range.limit, MAX_PAGE_PAIRS);
  return range;
}

/** `total` counts the items of the outermost transaction. */
export function encodeTxn(transaction: Transaction, depth = 1, total = { items: 0 }): Txn {
  onlyFields(transaction, ["compare", "success", "failure"], "A transaction");
  const { compare = [], success = [], failure = [] } = transaction;
  if (![compare, success, failure].every(Array.isArray)) {
    throw new InvalidArgumentError("compare, success and failure must be lists");
  }
  total.items += compare.length + success.length + failure.length;
  checkTxnSize(depth, total.items);
  const encode = (operation: TxnOperation) => encodeOperation(operation, (txn) => encodeTxn(txn, depth + 1, total));
  return { compare: compare.flatMap(encodeComparison), success: success.map(encode), failure: failure.map(encode) };
}

/** Whether the first release's `Range` can say the same. */
export function isFirstRange(range: Range): boolean {
  const isFiltered =
    range.minCreateRevision || range.createRevisionBelow || range.minModRevision || range.modRevisionBelow;
  return !(isFiltered || isSorted(range) || range.whole || range.count || range.countOnly || range.keysOnly);
}

/** Whether the first release's `Txn` can say the same. */
export function isFirstTxn({ compare, success, failure }: Txn): boolean {
  const areFirstCompares = compare.every(({ ranged, number }) => !ranged && number >= 0);
  return areFirstCompares && success.every(isFirstOperation) && failure.every(isFirstOperation);
}

export function keyValueOf({ key, value, version, createRevision, modRevision, lease }: Pair): KeyValue {
  return { key, value, version, createRevision, modRevision, lease };
}

function isFirstOperation({ put, range, txn, previous }: Operation): boolean {
  return !(txn || previous || put?.keepValue || put?.keepLease) && (!range || isFirstRange(range));
}

function encodeComparison(comparison: Comparison): Compare[] {
  const given = onlyFields(comparison, ["key", "op", ...TARGETS], "A comparison");
  const { op = "=" } = comparison;
  const keys = encodeKeys(comparison.key);
  const targets = TARGETS.filter((target) => given.includes(target));
  if (targets.length === 0) throw new InvalidArgumentError(`A comparison needs one of ${TARGETS.join(", ")}`);
  if (!["=", "!=", "<", ">"].includes(op)) throw new InvalidArgumentError("op must be =, !=, < or >");
  return targets.map((target) => {
    if (target === "value") return { ...keys, target, op, number: 0, value: toBytes(comparison.value, "A value") };
    const number = comparison[target] as number;
    if (!Number.isSafeInteger(number)) throw new InvalidArgumentError(`${target} must be a whole number`);
    return { ...keys, target, op, number, value: NONE };
  });
}

function encodeOperation(operation: TxnOperation, encodeNested: (txn: Transaction) => Txn): Operation {
  const given = onlyFields(operation, ANY_FIELD, "An operation");
  const [match, other] = OPERATION_FIELDS.filter(({ kind }) => given.includes(kind));
  if (!match || other) throw new InvalidArgumentError("An operation has exactly one of put, delete, get and txn");
  onlyFields(operation, match.fields, `A ${match.kind}`);
  const is = <Kind extends string>(_: TxnOperation, kind: Kind): _ is Extract<TxnOperation, Record<Kind, unknown>> =>
    match.kind === kind;
  if (is(operation, "txn")) return { nested: true, txn: encodeNested(operation.txn) };
  if (is(operation, "delete")) return encodeDelete(operation.delete, operation);
  if (is(operation, "get")) return { range: encodeRange(encodeKeys(operation.get), operation) };
  return encodePut(operation.put, operation.value, operation);
}

function flag(value: unknown, name: string): boolean {
  if (value === undefined || typeof value === "boolean") return value ?? false;
  throw new InvalidArgumentError(`${name} must be true or false`);
}

/** An inclusive bound as an exclusive one, so that 0 is free to mean none. */
function above(max: number | undefined, name: string): number {
  return max === undefined ? 0 : Math.min(checkWhole(max, name, 0) + 1, Number.MAX_SAFE_INTEGER);
}

/** The first key after all that start with `prefix`, if there is one. */
function afterAll(prefix: Buffer): Buffer | undefined {
  const last = prefix.findLastIndex((byte) => byte < 255);
  return last < 0 ? undefined : Buffer.concat([prefix.subarray(0, last), Buffer.from([prefix.readUInt8(last) + 1])]);
}
