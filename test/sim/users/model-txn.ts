import { kvCodecs } from "../../../src/kv/messages.js";
import { change, type Item, type State, select, text } from "./model.js";

function within(state: State, { key, end, ranged }): Item[] {
  const [from, to] = [text(key), text(end)];
  return select(state, (other) => (ranged ? other >= from && (!to || other < to) : other === from));
}

export function transact(state: State, { compare, success, failure }): void {
  const revision = state.revision + 1;
  state.succeeded = compare.every(({ key, target, op, number, value }) => {
    const item = state.items.get(text(key));
    if (target === "value" && !item) return false;
    const [left, right] = target === "value" ? [item.value, text(value)] : [item?.[target] ?? 0, number];
    return { "=": left === right, "!=": left !== right, "<": left < right, ">": left > right }[op];
  });
  state.results = (state.succeeded ? success : failure).map(({ put, remove, range }) => {
    if (put) change(state, revision, text(put.key), put);
    const removed = remove ? within(state, remove) : [];
    for (const { key } of removed) change(state, revision, key);
    const found = range ? within(state, range.keys) : [];
    const items = found.slice(0, range?.limit || Infinity);
    return { items, more: items.length < found.length, deleted: removed.length };
  });
}

export function transactExtended(state: State, bytes: Uint8Array): void {
  transact(state, kvCodecs.command.decode(bytes).txn);
}
