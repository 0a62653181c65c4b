import { checkWhole } from "./arguments.js";
import type { KvKeys } from "./key-types.js";
import { KvCalls } from "./kv-calls.js";
import { LeaseRenewer, unlessEnded } from "./lease.js";
import type { KvLeases } from "./lease-types.js";
import { Locks } from "./locks.js";
import { MachineCalls } from "./machine-calls.js";
import { checked, OPTIONS, SIGNAL } from "./options.js";

const LOCK = { ...SIGNAL, ttlMs: true } as const;

export function leaseCalls(calls: KvCalls, keys: KvKeys): { leases: KvLeases; locks: Locks } {
  // For renewals and other work in the background, which a closing client does not wait for.
  const upkeep = new KvCalls(new MachineCalls(calls.channel));
  const locks = new Locks(keys, calls, upkeep);
  const leases: KvLeases = {
    async grant(ttlMs, options = {}) {
      checked(options, OPTIONS.call);
      return (await calls.submit({ grantTtlMs: checkWhole(ttlMs, "ttlMs", 1000) }, options)).index;
    },

    async renew(lease, options = {}) {
      await calls.submit({ renew: checkWhole(lease, "A lease", 1) }, checked(options, OPTIONS.call), true);
    },

    async revoke(lease, options = {}) {
      await calls.submit({ revoke: checkWhole(lease, "A lease", 1) }, checked(options, OPTIONS.call));
    },

    async lease(ttlMs, options = {}) {
      const askedAtMs = calls.channel.runtime.nowMs();
      const renewer = new LeaseRenewer(upkeep, await leases.grant(ttlMs, options), ttlMs, askedAtMs);
      const revoke = async () => {
        renewer.stop();
        await leases.revoke(renewer.id).catch(unlessEnded);
      };
      return { id: renewer.id, signal: renewer.signal, revoke };
    },

    lock: async (name, options = {}) => locks.take(name, checked(options, LOCK)),
  };
  return { leases, locks };
}
