import { RejectedError } from "../client/errors.js";
import { MiB } from "../common/units.js";
import { bytesOf, type Draft, type Key, keyOf } from "../state/space.js";
import { attachedKey, currentKey, currentOf, leaseKey, leaseOf, pastKey, REVISION } from "./layout.js";
import {
  type Compare,
  type KeyChange,
  type Keys,
  type KvAnswer,
  kvCodecs,
  MAX_KEY_BYTES,
  MAX_OPERATIONS,
  type Operation,
  type Response,
  type Stored,
  type Txn,
} from "./messages.js";
import { currentIn, readCurrent, sizeOf } from "./reads.js";

// These limits decide the outcome of commands, so they are part of the rules and not settings.
const MAX_KEYS_PER_LEASE = 1000;
const MAX_LEASE_BYTES = 4 * MiB;
const MAX_REMOVED_KEYS = 10_000;
const MAX_TXN_BYTES = 32 * MiB;

export function reject(code: string, message: string): never {
  throw new RejectedError(message, code);
}

export function noSuchLease(id: number): never {
  return reject("LEASE_NOT_FOUND", `Lease ${id} has expired, was revoked, or never existed`);
}

/** The commands that are written together. They share one record of history. */
export interface Group {
  readonly draft: Draft;
  readonly history: KeyChange[];
}

/** The changes of one command. They all get the same revision, which is used up only if there are any. */
export class Write {
  readonly #draft: Draft;
  readonly #history: KeyChange[];
  readonly #revision: number;
  readonly #changes = new Map<Key, boolean>();
  #spentBytes = 0;

  constructor({ draft, history }: Group) {
    this.#history = history;
    this.#draft = draft;
    this.#revision = draft.count(REVISION) + 1;
  }

  put(key: Key, value: Uint8Array, lease: number): void {
    if (key.length < 1 || key.length > MAX_KEY_BYTES)
      reject("INVALID_ARGUMENT", `A key has 1 to ${MAX_KEY_BYTES} bytes`);
    const old = currentOf(this.#draft, key);
    const modRevision = this.#revision;
    this.#retire(key, old, false);
    if (lease) this.#attach(lease, key, value, 1);
    const stored = {
      value,
      createRevision: old?.createRevision ?? modRevision,
      modRevision,
      version: (old?.version ?? 0) + 1,
      lease,
    };
    this.#draft.set(currentKey(key), kvCodecs.stored.encode(stored));
  }

  remove(key: Key, old: Stored): void {
    this.#retire(key, old, true);
    this.#draft.set(currentKey(key), undefined);
  }

  /** Counts what the command reads or replaces, all of which is in memory at once. */
  spend(bytes: number): void {
    this.#spentBytes += bytes;
    if (this.#spentBytes > MAX_TXN_BYTES)
      reject("LIMIT_EXCEEDED", `A transaction reads and replaces at most ${MAX_TXN_BYTES} bytes`);
  }

  /** Returns the store's revision after this write. */
  finish(): number {
    if (this.#changes.size === 0) return this.#revision - 1;
    for (const [key, deleted] of this.#changes)
      this.#history.push({ key: bytesOf(key), deleted, revision: this.#revision });
    this.#draft.setCount(REVISION, this.#revision);
    return this.#revision;
  }

  #retire(key: Key, old: Stored | undefined, deleted: boolean): void {
    if (this.#changes.has(key)) reject("INVALID_ARGUMENT", "A transaction changes each key at most once");
    this.#changes.set(key, deleted);
    if (!old) return;
    this.spend(key.length + old.value.length);
    const { value, createRevision, modRevision, version, lease } = old;
    const past = { value, createRevision, modRevision, version, lease, supersededAt: this.#revision };
    this.#draft.set(pastKey(key, modRevision), kvCodecs.stored.encode(past));
    this.#draft.expiring.push(pastKey(key, modRevision));
    if (lease) this.#attach(lease, key, value, -1);
  }

  #attach(id: number, key: Key, value: Uint8Array, step: 1 | -1): void {
    const lease = leaseOf(this.#draft, id) ?? noSuchLease(id);
    const keyCount = lease.keyCount + step;
    const bytes = lease.bytes + step * (key.length + value.length);
    if (keyCount > MAX_KEYS_PER_LEASE || bytes > MAX_LEASE_BYTES) {
      reject("LIMIT_EXCEEDED", `A lease holds at most ${MAX_KEYS_PER_LEASE} keys and ${MAX_LEASE_BYTES} bytes`);
    }
    this.#draft.set(leaseKey(id), kvCodecs.lease.encode({ ...lease, keyCount, bytes }));
    this.#draft.set(attachedKey(id, key), step > 0 ? new Uint8Array() : undefined);
  }
}

/** A transaction of puts alone needs no scan, and so no promise. */
export function transact(group: Group, txn: Txn): KvAnswer | Promise<KvAnswer> {
  const { draft } = group;
  if (Math.max(txn.compare.length, txn.success.length, txn.failure.length) > MAX_OPERATIONS) {
    reject("LIMIT_EXCEEDED", `Each list of a transaction holds at most ${MAX_OPERATIONS} items`);
  }
  const succeeded = txn.compare.every((compare) => holds(compare, currentOf(draft, keyOf(compare.key))));
  const operations = succeeded ? txn.success : txn.failure;
  const write = new Write(group);
  const finish = (responses: Response[]) => ({ revision: write.finish(), succeeded, responses });
  if (!operations.every(({ put }) => put)) return perform(draft, write, operations).then(finish);
  for (const { put } of operations) if (put) write.put(keyOf(put.key), put.value, put.lease);
  return finish(operations.map(() => ({})));
}

async function perform(draft: Draft, write: Write, operations: readonly Operation[]): Promise<Response[]> {
  const responses: Response[] = [];
  for (const { put, remove, range } of operations) {
    if (put) {
      write.put(keyOf(put.key), put.value, put.lease);
      responses.push({});
    } else if (remove) {
      responses.push({ deleted: await removeAll(draft, write, remove) });
    } else if (range?.keys && !range.revision) {
      const response = await readCurrent(draft, range);
      for (const pair of response.pairs ?? []) write.spend(sizeOf(pair));
      responses.push(response);
    } else {
      reject("INVALID_ARGUMENT", "An operation is a put, a delete, or a get at the current revision");
    }
  }
  return responses;
}

async function removeAll(draft: Draft, write: Write, keys: Keys): Promise<number> {
  const single = keys.ranged ? undefined : currentOf(draft, keyOf(keys.key));
  let count = 0;
  for await (const [key, stored] of keys.ranged
    ? currentIn(draft, keys)
    : single
      ? [[keyOf(keys.key), single] as const]
      : []) {
    if (++count > MAX_REMOVED_KEYS) reject("LIMIT_EXCEEDED", `One delete removes at most ${MAX_REMOVED_KEYS} keys`);
    write.remove(key, stored);
  }
  return count;
}

/** A missing key has 0 for each number, and fails any comparison of its value. */
function holds({ target, op, number, value }: Compare, stored: Stored | undefined): boolean {
  let order: number;
  if (target === "value") {
    if (!stored) return false;
    order = Buffer.compare(stored.value, value);
  } else if (target === "version" || target === "createRevision" || target === "modRevision" || target === "lease") {
    order = (stored?.[target] ?? 0) - number;
  } else {
    return reject("INVALID_ARGUMENT", "A comparison is of value, version, createRevision, modRevision or lease");
  }
  if (op === "=" || op === "!=") return (order === 0) === (op === "=");
  if (op === "<" || op === ">") return op === "<" ? order < 0 : order > 0;
  return reject("INVALID_ARGUMENT", "A comparison is =, !=, < or >");
}
