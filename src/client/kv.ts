import { keyCalls } from "./key-calls.js";
import { KvCalls } from "./kv-calls.js";
import type { Kv } from "./kv-types.js";
import { leaseCalls } from "./lease-calls.js";
import type { Locks } from "./locks.js";
import type { MachineCalls } from "./machine-calls.js";
import { maintenanceCalls } from "./maintenance-calls.js";
import { watch } from "./watch.js";

/** The key-value store as users call it, and the locks that a closing client must give up. */
export function kvOn(machines: MachineCalls): { kv: Kv; locks: Locks } {
  const calls = new KvCalls(machines);
  const keys = keyCalls(calls);
  const { leases, locks } = leaseCalls(calls, keys);
  return {
    kv: {
      ...keys,
      ...leases,
      ...maintenanceCalls(calls),
      watch: (watched, options = {}) => watch(calls, watched, options),
    },
    locks,
  };
}
