import type { Clock } from "../common/clock.js";
import { type Draft, numberAtEnd, type Space } from "../state/space.js";
import type { Awaitable } from "../state/types.js";
import { LEASE_COUNT, leaseKey, leaseOf, REVISION } from "./layout.js";
import { LeaseWatch } from "./lease-watch.js";
import {
  type KvAnswer,
  type KvCommand,
  kvCodecs,
  type LeaseRecord,
  MAX_OVERDUE_LEASES,
  MIN_TTL_MS,
  type Overdue,
} from "./messages.js";
import { type Group, noSuchLease, reject, Write } from "./writes.js";

/** A lease ends when this many nodes have seen it run out, so that one wrong clock is not enough. */
const WITNESSES = 2;
const MAX_LEASES = 100_000;

/** The store's commands about leases. */
export class Leases {
  readonly watch = new LeaseWatch();
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  async open(space: Space): Promise<void> {
    this.watch.clear();
    for await (const [key, body] of space.scan("l", "m")) {
      this.watch.observe(numberAtEnd(key), kvCodecs.lease.decode(body), this.#clock.nowMs());
    }
  }

  execute({ grantTtlMs, renew, revoke, overdue }: KvCommand, index: number, group: Group): Awaitable<KvAnswer> {
    const { draft } = group;
    if (revoke) return leaseOf(draft, revoke) ? this.#end(revoke, group) : noSuchLease(revoke);
    if (overdue) return this.#witness(overdue, group);
    if (renew) {
      const lease = leaseOf(draft, renew) ?? noSuchLease(renew);
      this.#setLease(renew, { ...lease, renewals: lease.renewals + 1, overdueFor: [] }, draft);
    } else if (grantTtlMs) {
      if (grantTtlMs < MIN_TTL_MS) reject("INVALID_ARGUMENT", `A lease lives at least ${MIN_TTL_MS} ms`);
      if (draft.count(LEASE_COUNT) >= MAX_LEASES) reject("LIMIT_EXCEEDED", `There are ${MAX_LEASES} leases already`);
      draft.setCount(LEASE_COUNT, draft.count(LEASE_COUNT) + 1);
      this.#setLease(index, { ttlMs: grantTtlMs, renewals: 0, keyCount: 0, bytes: 0, overdueFor: [] }, draft);
    } else {
      reject("INVALID_ARGUMENT", "The command is empty");
    }
    return { revision: draft.count(REVISION) };
  }

  /** The commands that came with version 2 of the rules. */
  executeExtended(_bytes: Uint8Array, _index: number, _group: Group): Awaitable<Uint8Array> {
    return reject("INVALID_ARGUMENT", "The command is empty");
  }

  async query(_bytes: Uint8Array, _space: Space): Promise<Uint8Array> {
    return reject("INVALID_ARGUMENT", "The query is empty");
  }

  /** A report counts only against the renewal that its node had seen. */
  async #witness({ node, leases, alone }: Overdue, group: Group): Promise<KvAnswer> {
    const { draft } = group;
    for (const { id, renewals } of leases.slice(0, MAX_OVERDUE_LEASES)) {
      const lease = leaseOf(draft, id);
      if (lease?.renewals !== renewals || (!alone && lease.overdueFor.includes(node))) continue;
      const overdueFor = [...lease.overdueFor, node];
      if (alone || overdueFor.length >= WITNESSES) await this.#end(id, group);
      else this.#setLease(id, { ...lease, overdueFor }, draft);
    }
    return { revision: draft.count(REVISION) };
  }

  async #end(id: number, group: Group): Promise<KvAnswer> {
    const { draft } = group;
    const write = new Write(group);
    await write.removeAttached(id);
    draft.setCount(LEASE_COUNT, draft.count(LEASE_COUNT) - 1);
    this.#setLease(id, undefined, draft);
    return { revision: write.finish() };
  }

  #setLease(id: number, lease: LeaseRecord | undefined, draft: Draft): void {
    draft.set(leaseKey(id), lease && kvCodecs.lease.encode(lease));
    this.watch.observe(id, lease, this.#clock.nowMs());
  }
}
