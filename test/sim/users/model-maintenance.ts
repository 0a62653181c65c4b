import { maintenanceCodecs } from "../../../src/kv/maintenance-messages.js";
import { Rejection, type State } from "./model.js";

export function bytesOf({ items }: State): number {
  return [...items.values()].reduce((sum, { key, value }) => sum + key.length + value.length, 0);
}

export function usageOf(state: State) {
  const { revision, compacted, quotaBytes } = state;
  return { bytes: bytesOf(state), quotaBytes, compactedRevision: compacted, revision };
}

export function checkQuota(before: State, after: State): void {
  if (after.quotaBytes > 0 && bytesOf(after) > Math.max(after.quotaBytes, bytesOf(before)))
    throw new Rejection("QUOTA_EXCEEDED");
}

export function maintain(state: State, bytes: Uint8Array): void {
  const { compact, quota, count, prepare } = maintenanceCodecs.command.decode(bytes);
  if (prepare.length > 0) return;
  // One command counts the whole of a store this small.
  if (count) state.isCounted = true;
  else if (compact > state.revision || (quota && !state.isCounted)) throw new Rejection("INVALID_ARGUMENT");
  else if (quota) state.quotaBytes = quota.bytes;
  else if (compact <= state.compacted) throw new Rejection("ALREADY_COMPACTED");
  else state.compacted = compact;
}
