import { kvCodecs } from "../../../src/kv/messages.js";
import { Rejection, type State } from "./model.js";
import { executeLease } from "./model-leases.js";
import { checkQuota, maintain } from "./model-maintenance.js";
import { transact, transactExtended } from "./model-txn.js";

export function execute(before: State, data: Uint8Array, index: number, extendsStore: boolean): State {
  const { revision, items, leases, compacted, quotaBytes } = before;
  const isCounted = before.isCounted || (extendsStore && revision === 0);
  const unchanged = { index, revision, items, leases, compacted, quotaBytes, isCounted, extendsStore, changes: [] };
  const state = { ...unchanged, items: new Map(items), leases: new Map(leases), changes: [] };
  try {
    dispatch(state, kvCodecs.command.decode(data));
    checkQuota(before, state);
    return state;
  } catch (error) {
    if (!(error instanceof Rejection)) throw error;
    return { ...unchanged, rejection: error.message };
  }
}

function dispatch(state: State, command): void {
  const { txn, extendedTxn, lease, maintenance } = command;
  const isExtended = extendedTxn.length + lease.length + maintenance.length > 0;
  if (isExtended && !state.extendsStore) throw new Rejection("UPGRADE_NEEDED");
  if (extendedTxn.length > 0) transactExtended(state, extendedTxn);
  else if (maintenance.length > 0) maintain(state, maintenance);
  else if (txn) transact(state, txn);
  else executeLease(state, command, state.extendsStore);
}
