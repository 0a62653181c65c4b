import type { Identity } from "./charter.js";

type Amendment = Partial<Pick<Identity, "rules" | "fingerprint" | "isEvicted">>;

/** A running node's identity. The journal writes a change in the same batch as all that follows from it. */
export class IdentityRecord {
  current: Identity;
  isDirty = false;

  constructor(identity: Identity) {
    this.current = identity;
  }

  amend(amendment: Amendment): void {
    this.current = { ...this.current, ...amendment };
    this.isDirty = true;
  }

  /**
   * From here on a release that lacks this version can neither read the node's frames nor open its directory. A node
   * does this when it proposes that version, or takes a packet or a chunk in it. So an older release never sees any part of a log
   * that it would misread.
   */
  require(version: number): void {
    if (version > this.current.rules) this.amend({ rules: version });
  }
}
