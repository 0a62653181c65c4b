import { FIRST_VERSION } from "../membership/rules.js";
import { MenciusError } from "./errors.js";
import type { Status } from "./types.js";

/** The error for a call that needs that version of the rules, unless the cluster has reached it. */
export function upgradeNeeded(version: number, { rules, outdated, node }: Status): MenciusError | undefined {
  if (rules >= version) return undefined;
  // A node of the first release says nothing of rules.
  const names = rules === 0 ? [node] : outdated;
  const remedy = names.length > 0 ? `upgrade and start ${names.join(", ")}` : "it is about to move on, so try again";
  const fault = `This needs version ${version} of the rules, and the cluster runs version ${rules || FIRST_VERSION}`;
  return new MenciusError("UPGRADE_NEEDED", `${fault}; ${remedy}`);
}
