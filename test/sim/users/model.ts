// The key-value store as its documentation describes it. It shares only the format of commands with the real one.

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
  /** The revision of the latest compaction. */
  compacted: number;
  quotaBytes: number;
  /** Whether the store knows its size. */
  isCounted: boolean;
  /** Whether the command was ordered under version 2 of the rules. */
  extendsStore: boolean;
  changes: Change[];
  rejection?: string;
  succeeded?: boolean;
  results?: { items: Item[]; more: boolean; deleted: number }[];
};

export const EMPTY: State = {
  index: 0,
  revision: 0,
  items: new Map(),
  leases: new Map(),
  compacted: 0,
  quotaBytes: 0,
  isCounted: false,
  extendsStore: false,
  changes: [],
};

export const text = (bytes: Uint8Array) => Buffer.from(bytes).toString("latin1");

/** An item from the real store, in the model's form. */
export function itemOf({ key, value, version, createRevision, modRevision, lease }): Item {
  return { key: text(key), value: text(value), version, createRevision, modRevision, lease };
}

export function select({ items }: State, wanted: (key: string) => boolean): Item[] {
  return [...items.values()].filter(({ key }) => wanted(key)).sort((a, b) => (a.key < b.key ? -1 : 1));
}

export class Rejection extends Error {}

export function leaseOf({ leases }: State, id: number) {
  if (!leases.has(id)) throw new Rejection("LEASE_NOT_FOUND");
  return leases.get(id);
}

export function change(state: State, revision: number, key: string, put?: { value: Uint8Array; lease: number }): void {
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
