import { FIRST_VERSION } from "../membership/rules.js";
import type { Channel } from "./channel.js";
import { MenciusError } from "./errors.js";
import type { CallOptions, Status } from "./types.js";

const EXTENDED_STORE_VERSION = 2;
/** The refusal is certain already, so it does not wait long for the names of the nodes. */
const STATUS_MS = 1000;

/** The error for a call that needs that version of the rules, unless the cluster has reached it. */
export function upgradeNeeded(version: number, { rules, outdated, node }: Status): MenciusError | undefined {
  if (rules >= version) return undefined;
  // A node of the first release says nothing of rules.
  const names = rules === 0 ? [node] : outdated;
  const remedy = names.length > 0 ? `upgrade and start ${names.join(", ")}` : "it is about to move on, so try again";
  const fault = `This needs version ${version} of the rules, and the cluster runs version ${rules || FIRST_VERSION}`;
  return new MenciusError("UPGRADE_NEEDED", `${fault}; ${remedy}`);
}

/** The error for a call of the store that was refused as unknown. It names the nodes to upgrade if it can. */
export async function storeUpgradeNeeded(channel: Channel, { signal }: CallOptions): Promise<MenciusError> {
  const reply = await channel.ask({ status: true }, { timeoutMs: STATUS_MS, signal }).catch(() => undefined);
  const fault = `This needs version ${EXTENDED_STORE_VERSION} of the rules, which the cluster had not reached`;
  return (
    (reply?.status && upgradeNeeded(EXTENDED_STORE_VERSION, reply.status)) ??
    new MenciusError("UPGRADE_NEEDED", `${fault}; try again once every node is upgraded`)
  );
}
