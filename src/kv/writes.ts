import { RejectedError } from "../client/errors.js";
import { assert } from "../common/assert.js";
import { MiB } from "../common/units.js";
import type { Rules } from "../membership/rules.js";
import { bytesOf, type Draft, type Key, keyOf } from "../state/space.js";
import { attachedKey, currentKey, currentOf, leaseKey, leaseOf, pastKey, REVISION } from "./layout.js";
import { type KeyChange, type Keys, kvCodecs, MAX_KEY_BYTES, type Stored } from "./messages.js";
import { currentIn } from "./reads.js";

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
  /** Those of the command at hand. */
  rules: Rules;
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

  /** Returns how many keys it removed. */
  async removeRange(keys: Keys): Promise<number> {
    const single = keys.ranged ? undefined : currentOf(this.#draft, keyOf(keys.key));
    let count = 0;
    for await (const [key, stored] of keys.ranged
      ? currentIn(this.#draft, keys)
      : single
        ? [[keyOf(keys.key), single] as const]
        : []) {
      if (++count > MAX_REMOVED_KEYS) reject("LIMIT_EXCEEDED", `One delete removes at most ${MAX_REMOVED_KEYS} keys`);
      this.remove(key, stored);
    }
    return count;
  }

  /** Removes the keys of a lease. */
  async removeAttached(lease: number): Promise<void> {
    const first = attachedKey(lease, "");
    for await (const [attached] of this.#draft.scan(first, attachedKey(lease + 1, ""))) {
      const key = attached.slice(first.length);
      const stored = currentOf(this.#draft, key);
      assert(stored, "a lease's keys exist");
      this.remove(key, stored);
    }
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
