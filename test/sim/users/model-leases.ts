import { leaseCodecs } from "../../../src/kv/lease-messages.js";
import { change, leaseOf, Rejection, type State, select, text } from "./model.js";

export const defaultAlias = (id: number) => (0x4dn << 56n) + BigInt(id);

export function executeLease(state: State, { grantTtlMs, renew, revoke, overdue, lease }): void {
  if (lease.length > 0) executeExtended(state, leaseCodecs.command.decode(lease));
  else if (grantTtlMs) grant(state, grantTtlMs, freeAlias(state));
  else if (renew) renewLease(state, renew);
  else if (revoke) endLease(state, revoke);
  else witness(state, overdue);
}

function executeExtended(state: State, { grant: chosen, renew, enqueue }): void {
  if (chosen) grant(state, chosen.ttlMs, Buffer.from(chosen.alias).readBigInt64BE());
  for (const id of renew) if (state.leases.has(id)) renewLease(state, id);
  const revision = state.revision + 1;
  if (enqueue) change(state, revision, `${text(enqueue.name)}/\0r${`${revision}`.padStart(16, "0")}`, enqueue);
}

const isTaken = ({ leases }: State, alias: bigint) => [...leases.values()].some((lease) => lease.alias === alias);

function freeAlias(state: State): bigint {
  if (!isTaken(state, defaultAlias(state.index))) return defaultAlias(state.index);
  for (let id = -state.index; ; id--) if (!isTaken(state, defaultAlias(id))) return defaultAlias(id);
}

function grant(state: State, ttlMs: number, alias: bigint): void {
  if (isTaken(state, alias)) throw new Rejection("LEASE_EXISTS");
  state.leases.set(state.index, { ttlMs, alias, renewals: 0, witnesses: [] });
}

function renewLease(state: State, id: number): void {
  const lease = leaseOf(state, id);
  state.leases.set(id, { ...lease, renewals: lease.renewals + 1, witnesses: [] });
}

function endLease(state: State, id: number): void {
  const revision = state.revision + 1;
  leaseOf(state, id);
  for (const { key, lease } of select(state, () => true)) if (lease === id) change(state, revision, key);
  state.leases.delete(id);
}

/** A lease ends when two nodes, or the only one, have reported it since its last renewal. */
function witness(state: State, { node, leases, alone }): void {
  for (const { id, renewals } of leases.slice(0, state.extendsStore ? 256 : 8)) {
    const lease = state.leases.get(id);
    if (lease?.renewals !== renewals) continue;
    if (alone || lease.witnesses.some((other) => other !== node)) endLease(state, id);
    else state.leases.set(id, { ...lease, witnesses: [node] });
  }
}
