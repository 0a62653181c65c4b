// The key-value store as its documentation describes it. It shares only the format of commands with the real one.
import { kvCodecs } from "../../../src/kv/messages.js";

export type Item = {
  key: string;
  value: string;
  version: number;
  createRevision: number;
  modRevision: number;
  lease: number;
};
export type Change = Item & { type: "put" | "delete" };

/** The store after one command, with what that command changed and answered. It is never modified afterwards. */
export type State = {
  /** The command's place in the stream. */
  index: number;
  revision: number;
  items: Map<string, Item>;
  leases: Map<number, { renewals: number; witnesses: string[] }>;
  changes: Change[];
  rejection?: string;
  succeeded?: boolean;
  results?: { items: Item[]; more: boolean; deleted: number }[];
};

export const EMPTY: State = { index: 0, revision: 0, items: new Map(), leases: new Map(), changes: [] };

export const text = (bytes: Uint8Array) => Buffer.from(bytes).toString("latin1");

/** An item from the real store, in the model's form. */
export function itemOf({ key, value, version, createRevision, modRevision, lease }): Item {
  return { key: text(key), value: text(value), version, createRevision, modRevision, lease };
}

export function select({ items }: State, wanted: (key: string) => boolean): Item[] {
  return [...items.values()].filter(({ key }) => wanted(key)).sort((a, b) => (a.key < b.key ? -1 : 1));
}

class Rejection extends Error {}

export function execute(before: State, data: Uint8Array, index: number): State {
  const { revision, items, leases } = before;
  const state = { index, revision, items: new Map(items), leases: new Map(leases), changes: [] };
  const { txn, grantTtlMs, renew, revoke, overdue } = kvCodecs.command.decode(data);
  try {
    if (txn) transact(state, txn);
    else if (grantTtlMs) state.leases.set(index, { renewals: 0, witnesses: [] });
    else if (renew) state.leases.set(renew, { renewals: leaseOf(state, renew).renewals + 1, witnesses: [] });
    else if (revoke) endLease(state, revoke);
    else witness(state, overdue);
    return state;
  } catch (error) {
    if (!(error instanceof Rejection)) throw error;
    return { index, revision, items, leases, changes: [], rejection: error.message };
  }
}

function leaseOf({ leases }: State, id: number) {
  if (!leases.has(id)) throw new Rejection("LEASE_NOT_FOUND");
  return leases.get(id);
}

function change(state: State, revision: number, key: string, put?: { value: Uint8Array; lease: number }): void {
  const old = state.items.get(key);
  const item = {
    key,
    value: put ? text(put.value) : "",
    version: put ? (old?.version ?? 0) + 1 : 0,
    createRevision: put ? (old?.createRevision ?? revision) : 0,
    modRevision: revision,
    lease: put?.lease ?? 0,
  };
  if (state.changes.some((other) => other.key === key && other.modRevision === revision))
    throw new Rejection("INVALID_ARGUMENT");
  if (item.lease) leaseOf(state, item.lease);
  if (put) state.items.set(key, item);
  else state.items.delete(key);
  state.changes.push({ ...item, type: put ? "put" : "delete" });
  state.revision = revision;
}

function within(state: State, { key, end, ranged }): Item[] {
  const [from, to] = [text(key), text(end)];
  return select(state, (other) => (ranged ? other >= from && (!to || other < to) : other === from));
}

function transact(state: State, { compare, success, failure }): void {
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

function endLease(state: State, id: number): void {
  const revision = state.revision + 1;
  leaseOf(state, id);
  for (const { key, lease } of select(state, () => true)) if (lease === id) change(state, revision, key);
  state.leases.delete(id);
}

/** A lease ends when two nodes, or the only one, have reported it since its last renewal. */
function witness(state: State, { node, leases, alone }): void {
  for (const { id, renewals } of leases) {
    const lease = state.leases.get(id);
    if (lease?.renewals !== renewals) continue;
    if (alone || lease.witnesses.some((other) => other !== node)) endLease(state, id);
    else state.leases.set(id, { renewals, witnesses: [node] });
  }
}
