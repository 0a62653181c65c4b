import { kvCodecs } from "../../../src/kv/messages.js";
import { Rejection, type State } from "./model.js";
import { executeLease } from "./model-leases.js";
import { transact } from "./model-txn.js";

export function execute(before: State, data: Uint8Array, index: number): State {
  const { revision, items, leases } = before;
  const state = { index, revision, items: new Map(items), leases: new Map(leases), changes: [] };
  const command = kvCodecs.command.decode(data);
  try {
    if (command.txn) transact(state, command.txn);
    else executeLease(state, command);
    return state;
  } catch (error) {
    if (!(error instanceof Rejection)) throw error;
    return { index, revision, items, leases, changes: [], rejection: error.message };
  }
}
