import { txnCodecs, unflatten } from "../../../src/kv/txn-messages.js";
import { change, type Item, Rejection, type State, select, text } from "./model.js";

const NOTHING = { items: [], more: false, deleted: 0 };

function within(state: State, { key, end, ranged }): Item[] {
  const [from, to] = [text(key), ranged ? text(end) : ""];
  return select(state, (other) => (ranged ? other >= from && (!to || other < to) : other === from));
}

/** What a get finds. */
export function find(state: State, range) {
  const all = within(state, range.keys);
  const between = (value: number, min = 0, below = 0) => value >= min && (!below || value < below);
  const target = range.sortBy || "key";
  const found = all
    .filter(() => !range.countOnly)
    .filter(({ createRevision }) => between(createRevision, range.minCreateRevision, range.createRevisionBelow))
    .filter(({ modRevision }) => between(modRevision, range.minModRevision, range.modRevisionBelow))
    .sort((a, b) => (Number(a[target] > b[target]) - Number(a[target] < b[target])) * (range.descending ? -1 : 1));
  const items = found.slice(0, range.limit || Infinity).map((item) => (range.keysOnly ? { ...item, value: "" } : item));
  return { items, more: items.length < found.length, ...((range.count || range.countOnly) && { count: all.length }) };
}

function holds(state: State, compare): boolean {
  const { target, op, number, value } = compare;
  const items = within(state, compare);
  return (items.length > 0 ? items : [undefined]).every((item) => {
    if (target === "value" && !item) return false;
    const [left, right] = target === "value" ? [item.value, text(value)] : [item?.[target] ?? 0, number];
    return { "=": left === right, "!=": left !== right, "<": left < right, ">": left > right }[op];
  });
}

/** Comparisons see `before`, at every depth. Operations see and change `state`. */
export function evaluate(before: State, state: State, { compare, success, failure }) {
  const revision = before.revision + 1;
  const succeeded = compare.every((each) => holds(before, each));
  const results = (succeeded ? success : failure).map(({ put, remove, range, txn, previous }) => {
    if (txn) return { ...NOTHING, ...evaluate(before, state, txn) };
    if (range) return { ...NOTHING, ...find(state, range) };
    const old = within(state, remove ?? { key: put.key });
    if (remove) for (const { key } of old) change(state, revision, key);
    else change(state, revision, text(put.key), keeping(put, old[0]));
    return { ...NOTHING, items: previous ? old : [], deleted: remove ? old.length : 0 };
  });
  return { succeeded, results };
}

function keeping({ value, lease, keepValue, keepLease }, old: Item | undefined) {
  if ((keepValue || keepLease) && !old) throw new Rejection("KEY_NOT_FOUND");
  return { value: keepValue ? Buffer.from(old.value, "latin1") : value, lease: keepLease ? old.lease : lease };
}

export function transact(state: State, txn): void {
  Object.assign(state, evaluate({ ...state, items: new Map(state.items) }, state, txn));
}

export function transactExtended(state: State, bytes: Uint8Array): void {
  transact(state, unflatten(txnCodecs.request.decode(bytes).txns));
}
