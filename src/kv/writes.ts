import { RejectedError } from "../client/errors.js";
import { assert } from "../common/assert.js";
import type { Rules } from "../membership/rules.js";
import { bytesOf, type Key, keyOf } from "../state/keys.js";
import type { Draft } from "../state/space.js";
import type { Awaitable } from "../state/types.js";
import type { Codec } from "../transport/codec.js";
import { ChangeList } from "./change-list.js";
import {
  attachedKey,
  boundsOf,
  covers,
  currentKey,
  currentOf,
  keysBetween,
  leaseKey,
  leaseOf,
  pendingRemovals,
  QUOTA_BYTES,
  REVISION,
  recordOf,
  removedAt,
  USED_BYTES,
} from "./layout.js";
import {
  exceedsDeleteLimits,
  FIRST_LIMITS,
  limitsOf,
  MAX_REMOVED_BYTES,
  MAX_REMOVED_KEY_BYTES,
  MAX_REMOVED_LEASES,
  MAX_REMOVED_RANGES,
  MAX_TXN_BYTES,
  type Pacing,
  STEP_BYTES,
} from "./limits.js";
import type { Listing } from "./listing.js";
import type { Scope } from "./maintenance-messages.js";
import { type KeyChange, type Keys, kvCodecs, type LeaseRecord, MAX_KEY_BYTES, type Stored } from "./messages.js";
import type { Part, Preparations } from "./preparations.js";
import { attachedTo, pairsIn } from "./reads.js";
import { addRemoval, supersede } from "./removals.js";
import { Tally } from "./tally.js";
import { countedTo } from "./usage.js";

const NO_BYTES = new Uint8Array();

export function reject(code: string, message: string): never {
  throw new RejectedError(message, code);
}

export function noSuchLease(id: number): never {
  return reject("LEASE_NOT_FOUND", `Lease ${id} has expired, was revoked, or never existed`);
}

export function parseCommand<T>(codec: Codec<T>, data: Uint8Array): T {
  try {
    return codec.decode(data);
  } catch {
    return reject("INVALID_ARGUMENT", "The command is not valid protobuf, or has too many parts");
  }
}

/** The commands that are written together. They share one record of history. */
export interface Group {
  readonly draft: Draft;
  readonly history: KeyChange[];
  readonly pacing: Pacing;
  readonly preparations: Preparations;
  /** The leases whose keys the command at hand has changed. */
  readonly resizedLeases: Set<number>;
  /** Those of the command at hand. */
  rules: Rules;
  /** About how many records the commands have read or changed. The group ends once this is large. */
  work: number;
}

/** The changes of one command. They all get the same revision, which is used up only if there are any. */
export class Write {
  readonly #group: Group;
  readonly #draft: Draft;
  readonly #revision: number;
  readonly #changes: ChangeList;
  /** Without the keys of pending removals. */
  readonly #changedKeys = new Set<Key>();
  readonly #removed = new Tally();
  readonly #bytesBefore: number;
  #removedRanges = 0;
  #keysInLargestRange = 0;
  #rewrittenLeases = 0;
  #pendingKeys = 0;
  #spentBytes = 0;
  #grownBytes = 0;

  constructor(group: Group) {
    this.#group = group;
    this.#draft = group.draft;
    this.#revision = group.draft.count(REVISION) + 1;
    this.#changes = new ChangeList(group.draft, this.#revision);
    this.#bytesBefore = group.draft.bytes;
  }

  /** Returns the version that it replaced. */
  put(key: Key, value: Uint8Array, lease: number): Stored | undefined {
    if (key.length < 1 || key.length > MAX_KEY_BYTES)
      reject("INVALID_ARGUMENT", `A key has 1 to ${MAX_KEY_BYTES} bytes`);
    const draft = this.#draft;
    const modRevision = this.#revision;
    const record = recordOf(draft, key);
    const deletedAt = record ? removedAt(pendingRemovals(draft), key, record) : 0;
    const old = deletedAt ? undefined : record;
    if (deletedAt === modRevision || this.#changedKeys.has(key)) changedTwice();
    this.#changedKeys.add(key);
    this.#note(key, false, old);
    if (record) supersede(draft, key, record, deletedAt || modRevision);
    if (old) {
      this.spend(key.length + old.value.length);
      this.#resize(key, old.value, old.lease, -1);
    }
    this.#resize(key, value, lease, 1);
    if (lease) draft.set(attachedKey(lease, key), NO_BYTES);
    const createRevision = old?.createRevision ?? modRevision;
    const version = (old?.version ?? 0) + 1;
    draft.set(currentKey(key), kvCodecs.stored.encode({ value, createRevision, modRevision, version, lease }));
    return old;
  }

  /** Returns how many keys it removed. */
  async removeRange(keys: Keys, onRemoved?: (key: Key, old: Stored) => void): Promise<number> {
    if (!keys.ranged) return this.#removeKey(keyOf(keys.key), onRemoved);
    const { from, to = "" } = boundsOf(keys);
    const scope = { lease: 0, from, to };
    const parts: readonly Part[] = onRemoved ? [scope] : this.#group.preparations.take(scope);
    const byLease = new Map<number, Tally>();
    let count = 0;
    for (const part of parts) {
      if (part.listing && this.#isUsable(part, part.listing, byLease)) {
        count += part.listing.total.keyCount;
        this.#removed.merge(part.listing.total);
        for (const [lease, tally] of part.listing.byLease) {
          if (lease) this.#tallyIn(byLease, lease).merge(tally);
          else this.#grow(currentKey(part.from), -tally.bytes);
        }
        this.#removeListed(part, part.listing);
        continue;
      }
      for await (const batch of pairsIn(this.#draft, keysBetween(part))) {
        for (const [key, old] of batch) {
          if (old.lease) this.#tallyIn(byLease, old.lease).add(key, old.value.length);
          else this.#resize(key, old.value, 0, -1);
          this.#checkRemovable(key, old, ++count);
          onRemoved?.(key, old);
          this.#remove(key, old);
        }
      }
    }
    this.#keysInLargestRange = Math.max(this.#keysInLargestRange, count);
    if (count > 0 && ++this.#removedRanges > MAX_REMOVED_RANGES) tooLargeDelete(`${MAX_REMOVED_RANGES} ranges`);
    for (const [lease, tally] of byLease) this.#resizeLease(lease, tally, -1);
    this.#endRemoval(scope);
    return count;
  }

  /** Removes the keys of a lease, whose record the caller then deletes. This is never refused. */
  removeAttached(id: number, lease: LeaseRecord): Awaitable<void> {
    this.#grow(leaseKey(id), -lease.bytes);
    const scope = { lease: id, from: "", to: "" };
    const parts = this.#group.preparations.take(scope);
    if (lease.onlyKey?.length) this.#remove(keyOf(lease.onlyKey));
    else if (lease.keyCount > 0) return this.#removeAttachedIn(scope, parts);
    this.#endRemoval(scope);
  }

  /** Counts what the command reads or replaces, all of which is in memory at once. */
  spend(bytes: number): void {
    this.#spentBytes += bytes;
    if (this.#spentBytes > MAX_TXN_BYTES)
      reject("LIMIT_EXCEEDED", `A transaction reads and replaces at most ${MAX_TXN_BYTES} bytes`);
  }

  /** Returns the store's revision after this write. */
  finish(): number {
    if (this.#changes.length === 0) return this.#revision - 1;
    if (this.#grownBytes !== 0) this.#updateUsage();
    this.#changes.appendTo(this.#group.history);
    this.#draft.setCount(REVISION, this.#revision);
    return this.#revision;
  }

  #note(key: Key, deleted: boolean, old: Stored | undefined): void {
    this.#changes.add(key, deleted, old && this.#group.rules.extendsStore ? old.modRevision : 0);
    this.#group.preparations.invalidateKey(key);
    this.#group.work++;
  }

  #removeKey(key: Key, onRemoved?: (key: Key, old: Stored) => void): number {
    const old = currentOf(this.#draft, key);
    if (!old) return 0;
    if (old.modRevision === this.#revision) changedTwice();
    this.spend(key.length + old.value.length);
    onRemoved?.(key, old);
    this.#resize(key, old.value, old.lease, -1);
    this.#moveToPast(key, old);
    return 1;
  }

  #checkRemovable(key: Key, old: Stored, countInRange: number): void {
    const { rules } = this.#group;
    const { removedKeys } = limitsOf(rules);
    const { keyCount, keyBytes, bytes } = this.#removed.add(key, old.value.length);
    // What version 1 allowed stays allowed, however many such ranges a command has.
    if (Math.max(this.#keysInLargestRange, countInRange) > FIRST_LIMITS.removedKeys) {
      if (keyCount > removedKeys) tooLargeDelete(`${removedKeys} keys`);
      if (this.#rewrittenLeases > MAX_REMOVED_LEASES) tooLargeDelete(`the keys of ${MAX_REMOVED_LEASES} leases`);
    }
    if (old.modRevision === this.#revision) changedTwice();
    if (!rules.extendsStore) this.spend(key.length + old.value.length);
    if (keyBytes > MAX_REMOVED_KEY_BYTES) tooLargeDelete(`${MAX_REMOVED_KEY_BYTES} bytes of keys`);
    if (bytes > MAX_REMOVED_BYTES) tooLargeDelete(`${MAX_REMOVED_BYTES} bytes of keys and values`);
  }

  #tallyIn(byLease: Map<number, Tally>, lease: number): Tally {
    const known = byLease.get(lease);
    if (known) return known;
    this.#rewrittenLeases++;
    const tally = new Tally();
    byLease.set(lease, tally);
    return tally;
  }

  /** A part that crosses a limit is read key by key, so that every node names the same limit in its refusal. */
  #isUsable(part: Scope, listing: Listing, byLease: ReadonlyMap<number, Tally>): boolean {
    const newLeases = [...listing.byLease.keys()].filter((lease) => lease && !byLease.has(lease));
    if (this.#rewrittenLeases + newLeases.length > MAX_REMOVED_LEASES) return false;
    if (exceedsDeleteLimits(new Tally().merge(this.#removed).merge(listing.total))) return false;
    // The store's size must include all of the part or none.
    const counted = countedTo(this.#draft);
    return !(counted.startsWith(currentKey("")) && covers(part, counted.slice(1)));
  }

  async #removeAttachedIn(scope: Scope, parts: readonly Part[]): Promise<void> {
    for (const part of parts) {
      if (part.listing) {
        this.#removeListed(part, part.listing);
        continue;
      }
      for await (const keys of attachedTo(this.#draft, part.lease, part.from, part.to))
        for (const key of keys) this.#remove(key);
    }
    this.#endRemoval(scope);
  }

  #removeListed({ from, to }: Scope, listing: Listing): void {
    const { keyCount } = listing.total;
    if (keyCount === 0) return;
    this.#changes.addListed(listing);
    this.#pendingKeys += keyCount;
    this.#group.preparations.invalidate(from, to);
    this.#group.work += keyCount;
  }

  /** Moves a key to the past if the command has done little so far, and otherwise leaves that to a pending removal. */
  #remove(key: Key, known?: Stored): void {
    const { rules, pacing } = this.#group;
    const hasDoneMuch =
      this.#changes.length >= pacing.keysAtOnce || this.#draft.bytes - this.#bytesBefore >= STEP_BYTES;
    if ((hasDoneMuch || this.#pendingKeys > 0) && rules.extendsStore) {
      this.#changes.beginPending();
      this.#pendingKeys++;
      this.#note(key, true, known);
    } else {
      const old = known ?? currentOf(this.#draft, key);
      assert(old, "a lease's keys exist");
      this.#moveToPast(key, old);
    }
  }

  #moveToPast(key: Key, old: Stored): void {
    this.#changedKeys.add(key);
    this.#note(key, true, old);
    supersede(this.#draft, key, old, this.#revision);
    this.#draft.set(currentKey(key), undefined);
  }

  #endRemoval(scope: Scope): void {
    if (this.#pendingKeys === 0) return;
    const end = this.#changes.length;
    this.#changes.endPending();
    addRemoval(this.#draft, { ...scope, revision: this.#revision, next: end - this.#pendingKeys, end });
    this.#pendingKeys = 0;
  }

  /** Adds one key to the size of its lease and of the store, or takes it away. */
  #resize(key: Key, value: Uint8Array, lease: number, sign: 1 | -1): void {
    if (lease) this.#resizeLease(lease, new Tally().add(key, value.length), sign, key);
    else this.#grow(currentKey(key), sign * (key.length + value.length));
  }

  #resizeLease(id: number, tally: Tally, sign: 1 | -1, key: Key = ""): void {
    const { rules } = this.#group;
    const { leaseKeys, leaseBytes } = limitsOf(rules);
    const lease = leaseOf(this.#draft, id) ?? noSuchLease(id);
    const keyCount = lease.keyCount + sign * tally.keyCount;
    const bytes = lease.bytes + sign * tally.bytes;
    const keyBytes = Math.max(0, (lease.keyBytes ?? 0) + sign * tally.keyBytes);
    if (keyCount > leaseKeys || bytes > leaseBytes)
      reject("LIMIT_EXCEEDED", `A lease holds at most ${leaseKeys} keys and ${leaseBytes} bytes`);
    if (keyBytes > MAX_REMOVED_KEY_BYTES)
      reject("LIMIT_EXCEEDED", `A lease holds at most ${MAX_REMOVED_KEY_BYTES} bytes of keys`);
    const extension = rules.extendsStore && { keyBytes, onlyKey: lease.keyCount === 0 ? bytesOf(key) : undefined };
    this.#draft.set(leaseKey(id), kvCodecs.lease.encode({ ...lease, keyCount, bytes, ...extension }));
    this.#group.resizedLeases.add(id);
    this.#grow(leaseKey(id), sign * tally.bytes);
    this.#group.work++;
  }

  /** `record` is the one that the bytes count under. */
  #grow(record: Key, bytes: number): void {
    if (record < countedTo(this.#draft)) this.#grownBytes += bytes;
  }

  #updateUsage(): void {
    const used = this.#draft.count(USED_BYTES) + this.#grownBytes;
    const quota = this.#draft.count(QUOTA_BYTES);
    if (quota > 0 && used > quota && this.#grownBytes > 0)
      reject("QUOTA_EXCEEDED", `The write would grow the store to ${used} bytes, and its quota is ${quota}`);
    this.#draft.setCount(USED_BYTES, used);
  }
}

function changedTwice(): never {
  return reject("INVALID_ARGUMENT", "A transaction changes each key at most once");
}

function tooLargeDelete(limit: string): never {
  return reject("LIMIT_EXCEEDED", `One delete removes at most ${limit}`);
}
