import type { Clock } from "../common/clock.js";
import { MiB } from "../common/units.js";
import { numberAtEnd } from "../state/keys.js";
import { parseQuery } from "../state/program.js";
import type { Draft, Space } from "../state/space.js";
import type { Awaitable } from "../state/types.js";
import { LEASE_COUNT, leaseKey, REVISION } from "./layout.js";
import { avoidChosenAlias, idOf, releaseAlias, setAlias } from "./lease-aliases.js";
import { decodeAlias, leaseCodecs, MAX_LEASES_PER_CALL, MAX_REPORTED_LEASES } from "./lease-messages.js";
import { readLeases } from "./lease-queries.js";
import { LeaseRecords } from "./lease-records.js";
import { LeaseWatch } from "./lease-watch.js";
import { enqueue } from "./lock-queue.js";
import {
  type KvAnswer,
  type KvCommand,
  kvCodecs,
  type LeaseRecord,
  MAX_OVERDUE_LEASES,
  MIN_TTL_MS,
  type Overdue,
} from "./messages.js";
import { type Group, noSuchLease, parseCommand, reject, Write } from "./writes.js";

/** A lease ends when this many nodes have seen it run out, so that one wrong clock is not enough. */
const WITNESSES = 2;

/** A report stops once the leases that it has ended held `reportKeys` or `reportBytes`. The rest are reported again. */
const LIMITS = { leases: 250_000, reportLeases: MAX_REPORTED_LEASES, reportKeys: 1000, reportBytes: 4 * MiB };
const FIRST_LIMITS = { leases: 100_000, reportLeases: MAX_OVERDUE_LEASES, reportKeys: Infinity, reportBytes: Infinity };

export const leaseLimits = ({ extendsStore }: Group["rules"]) => (extendsStore ? LIMITS : FIRST_LIMITS);

/** The store's commands about leases. */
export class Leases {
  readonly watch = new LeaseWatch();
  readonly records = new LeaseRecords();
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  async open(space: Space): Promise<void> {
    this.watch.clear();
    this.records.clear();
    for await (const [key, body] of space.scan("l", "m")) {
      this.records.set(numberAtEnd(key), body);
      this.watch.observe(numberAtEnd(key), kvCodecs.lease.decode(body), this.#clock.nowMs());
    }
  }

  /** Call this after a command has resized leases, and has been rolled back if it is to be. */
  refresh({ draft, resizedLeases }: Group): void {
    for (const id of resizedLeases) this.records.set(id, draft.get(leaseKey(id)));
    resizedLeases.clear();
  }

  execute({ grantTtlMs, renew, revoke, overdue }: KvCommand, index: number, group: Group): Awaitable<KvAnswer> {
    const { draft } = group;
    if (revoke) return this.#end(revoke, this.records.get(revoke, draft) ?? noSuchLease(revoke), group);
    if (overdue) return this.#witness(overdue, group);
    if (renew) {
      if (!this.#renew(renew, group)) noSuchLease(renew);
    } else if (grantTtlMs) {
      this.#grant(index, grantTtlMs, group);
      avoidChosenAlias(draft, index);
    } else {
      reject("INVALID_ARGUMENT", "The command is empty");
    }
    return { revision: draft.count(REVISION) };
  }

  /** The commands that came with version 2 of the rules. */
  executeExtended(bytes: Uint8Array, index: number, group: Group): Uint8Array {
    const { draft } = group;
    const { grant, renew = [], enqueue: contender } = parseCommand(leaseCodecs.command, bytes);
    if (contender) return leaseCodecs.answer.encode(enqueue(group, contender));
    const revision = draft.count(REVISION);
    if (grant) {
      const alias = decodeAlias(grant.alias) || reject("INVALID_ARGUMENT", "An alias is 8 bytes, not all zero");
      if (idOf(draft, alias)) reject("LEASE_EXISTS", `A lease with the alias ${alias} already exists`);
      this.#grant(index, grant.ttlMs, group);
      setAlias(draft, index, alias);
      return leaseCodecs.answer.encode({ revision });
    }
    if (renew.length < 1 || renew.length > MAX_LEASES_PER_CALL)
      reject("INVALID_ARGUMENT", `A lease command grants, enqueues, or renews 1 to ${MAX_LEASES_PER_CALL} leases`);
    return leaseCodecs.answer.encode({ revision, missing: renew.filter((id) => !this.#renew(id, group)) });
  }

  async query(bytes: Uint8Array, space: Space): Promise<Uint8Array> {
    const remainingMs = (id: number) => this.watch.remainingMs(id, this.#clock.nowMs());
    return leaseCodecs.answer.encode(await readLeases(space, parseQuery(leaseCodecs.query, bytes), remainingMs));
  }

  #grant(id: number, ttlMs: number, { draft, rules }: Group): void {
    const { leases } = leaseLimits(rules);
    if (ttlMs < MIN_TTL_MS) reject("INVALID_ARGUMENT", `A lease lives at least ${MIN_TTL_MS} ms`);
    if (draft.count(LEASE_COUNT) >= leases) reject("LIMIT_EXCEEDED", `There are ${leases} leases already`);
    draft.setCount(LEASE_COUNT, draft.count(LEASE_COUNT) + 1);
    this.#setLease(id, { ttlMs, renewals: 0, keyCount: 0, bytes: 0, overdueFor: [] }, draft);
  }

  /** Returns whether the lease exists. */
  #renew(id: number, group: Group): boolean {
    const lease = this.records.get(id, group.draft);
    group.work++;
    if (lease) this.#setLease(id, { ...lease, renewals: lease.renewals + 1, overdueFor: [] }, group.draft);
    return lease !== undefined;
  }

  /** A report counts only against the renewal that its node had seen. */
  async #witness({ node, leases, alone }: Overdue, group: Group): Promise<KvAnswer> {
    const { draft } = group;
    const { reportLeases, reportKeys, reportBytes } = leaseLimits(group.rules);
    let [endedKeys, endedBytes] = [0, 0];
    for (const { id, renewals } of leases.slice(0, reportLeases)) {
      if (endedKeys >= reportKeys || endedBytes >= reportBytes) break;
      const lease = this.records.get(id, draft);
      group.work++;
      if (lease?.renewals !== renewals || (!alone && lease.overdueFor.includes(node))) continue;
      const overdueFor = [...lease.overdueFor, node];
      if (alone || overdueFor.length >= WITNESSES) {
        const ending = this.#end(id, lease, group);
        if (ending instanceof Promise) await ending;
        endedKeys += lease.keyCount;
        endedBytes += lease.bytes;
      } else {
        this.#setLease(id, Object.assign(lease, { overdueFor }), draft);
      }
    }
    return { revision: draft.count(REVISION) };
  }

  /** Most leases have one key at most, and end without a promise. */
  #end(id: number, lease: LeaseRecord, group: Group): Awaitable<KvAnswer> {
    const { draft } = group;
    const write = new Write(group);
    const finish = () => {
      releaseAlias(draft, id);
      draft.setCount(LEASE_COUNT, draft.count(LEASE_COUNT) - 1);
      this.#setLease(id, undefined, draft);
      return { revision: write.finish() };
    };
    const removing = write.removeAttached(id, lease);
    return removing ? removing.then(finish) : finish();
  }

  /** A rejection does not undo what is noted in memory, so no command may be rejected after this. */
  #setLease(id: number, lease: LeaseRecord | undefined, draft: Draft): void {
    const body = lease && kvCodecs.lease.encode(lease);
    draft.set(leaseKey(id), body);
    this.records.set(id, body);
    this.watch.observe(id, lease, this.#clock.nowMs());
  }
}
