import { leaseScope } from "../kv/maintenance-messages.js";
import { checkWhole, toBytes } from "./arguments.js";
import { leaderOf, leadershipOf, observe } from "./elections.js";
import { Fallback } from "./fallback.js";
import type { KvKeys } from "./key-types.js";
import { KvCalls } from "./kv-calls.js";
import { LeaseKeeper, unlessEnded } from "./lease.js";
import { checkAlias, leaseReads } from "./lease-reads.js";
import type { KvLeases } from "./lease-types.js";
import { submitLease } from "./lease-wire.js";
import { LockQueue } from "./lock-queue.js";
import { Locks } from "./locks.js";
import { MachineCalls } from "./machine-calls.js";
import { checked, OPTIONS, READ, SIGNAL } from "./options.js";
import { deleting } from "./prepare-delete.js";
import { Renewals } from "./renewals.js";

const GRANT = { ...OPTIONS.call, alias: true } as const;
const LOCK = { ...OPTIONS.call, ttlMs: true } as const;

export function leaseCalls(calls: KvCalls, keys: KvKeys): { leases: KvLeases; locks: Locks } {
  const { channel } = calls;
  // For renewals and other work in the background, which a closing client does not wait for.
  const upkeep = new KvCalls(new MachineCalls(channel));
  const fallback = new Fallback(channel.runtime);
  const renewals = new Renewals(calls, fallback);
  const keeper = new LeaseKeeper(channel, new Renewals(upkeep, fallback));
  const locks = new Locks(calls, upkeep, keeper);
  const queueOf = (name: string) => new LockQueue(name, calls, fallback);
  const leases: KvLeases = {
    ...leaseReads(calls),

    async grant(ttlMs, options = {}) {
      const { alias } = checked(options, GRANT);
      checkWhole(ttlMs, "ttlMs", 1000);
      if (alias === undefined) return (await calls.submit({ grantTtlMs: ttlMs }, options)).index;
      return (await submitLease(calls, { grant: { ttlMs, alias: checkAlias(alias) } }, options)).index;
    },

    renew: async (lease, options = {}) =>
      renewals.renew(checkWhole(lease, "A lease", 1), checked(options, OPTIONS.call)),

    async revoke(lease, options = {}) {
      const scopes = [leaseScope(checkWhole(lease, "A lease", 1))];
      await calls.submit({ revoke: lease }, deleting(channel, scopes, checked(options, OPTIONS.call)));
    },

    async lease(ttlMs, options = {}) {
      const askedAtMs = channel.runtime.nowMs();
      const kept = keeper.keep(await leases.grant(ttlMs, options), ttlMs, askedAtMs);
      const revoke = async () => {
        kept.stop();
        await leases.revoke(kept.id).catch(unlessEnded);
      };
      return { id: kept.id, signal: kept.signal, revoke };
    },

    async lock(name, options = {}) {
      const bid = { kind: "lock", queue: queueOf(name), value: new Uint8Array() } as const;
      const { token, key, claim } = await locks.take(bid, checked(options, LOCK));
      return { token, key, signal: claim.lease.signal, release: () => claim.release() };
    },

    async campaign(name, value, options = {}) {
      const bid = { kind: "election", queue: queueOf(name), value: toBytes(value, "A value") } as const;
      return leadershipOf(keys, name, await locks.take(bid, checked(options, LOCK)));
    },

    async leader(name, options = {}) {
      const { contender } = await queueOf(name).read(checked(options, READ));
      return contender && leaderOf(contender);
    },

    async *observe(name, options = {}) {
      yield* observe(calls, queueOf(name), checked(options, SIGNAL));
    },
  };
  return { leases, locks };
}
