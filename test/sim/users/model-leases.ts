import { change, leaseOf, type State, select } from "./model.js";

export function executeLease(state: State, { grantTtlMs, renew, revoke, overdue }): void {
  if (grantTtlMs) state.leases.set(state.index, { renewals: 0, witnesses: [] });
  else if (renew) state.leases.set(renew, { renewals: leaseOf(state, renew).renewals + 1, witnesses: [] });
  else if (revoke) endLease(state, revoke);
  else witness(state, overdue);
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
