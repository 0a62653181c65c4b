import type { Motion } from "../membership/orders.js";
import type { Membership, Roster } from "../membership/roster.js";
import type { Message } from "../mencius/messages.js";
import type { Stamp } from "../peers/lineage.js";
import type { Revocation } from "../peers/revoker.js";
import type { Cut } from "../stream/merger.js";
import type { Request } from "./requests.js";

/** Why the last speaker was replaced. It is for people, and steers only how soon the next may be. */
export type Cause = "down" | "mute" | "outreached" | "slow" | "busy" | "stopped" | "removed" | "asked";

/** Who speaks for a site. As a claim, it holds only if its term is the very next. */
export interface Speakership {
  readonly node: number;
  readonly term: number;
  readonly cause?: Cause;
}

export interface FromSite {
  readonly site: number;
  readonly messages: readonly Message[];
  readonly stamp?: Stamp | undefined;
}

/** The nodes of another site, as it says itself. */
export interface NodesOf {
  readonly site: number;
  readonly since: number;
  readonly nodes: Roster;
}

/** Where another site was, for a site that has fallen behind retention to go on from. */
export interface Leap extends Cut {
  readonly membership: Membership;
  readonly donor: string;
}

/** See `SkipLease`. The holder has announced skips up to `from`, and may go on up to `to`. */
export interface LeaseTerms {
  readonly holder: number;
  readonly from: number;
  readonly to: number;
}

/** In the site log, this tells a node that what it forwarded has arrived there. */
export interface Ticket {
  readonly id: number;
  /** As in a batch of the node's own. */
  readonly barrier: number;
}

/** Requests that a node passes to the speaker. */
export interface Forward {
  readonly requests: readonly Request[];
  readonly ticket: Ticket;
}

/** One value of the site log: everything that one node had to order at one moment. */
export interface SiteBatch extends Motion {
  /** The node's reading of the site clock. */
  readonly clockUs: number;
  /** The node's wall clock. It is recorded with the entries, and can only put off the expiry of a client. */
  readonly timeMs: number;
  /** Whether the site skips up to its clock. */
  readonly tick: boolean;
  readonly requests: readonly Request[];
  readonly remote: readonly FromSite[];
  readonly revocations: readonly Revocation[];
  readonly claim?: Speakership | undefined;
  /** If not 0, the site suggests a batch even without entries. Once that is merged, so is every earlier write. */
  readonly barrier: number;
  readonly leap?: Leap | undefined;
  /** See `Lead`. `leadUs` holds from here on, and `restUntil` is a round to skip to unless the batch has entries. */
  readonly lead?: { readonly leadUs: number; readonly restUntil: number } | undefined;
  readonly abroad?: readonly NodesOf[] | undefined;
  /** In a node's first batches after it starts: a tag for the site's `Lineage`. */
  readonly life?: number;
  /** What another site remembers of this one. Only at a place in the log is it certain whether that fits. */
  readonly doubt?: Stamp | undefined;
  /** These replace the last terms. A batch without any ends the lease. */
  readonly lease?: LeaseTerms | undefined;
  readonly tickets?: readonly Ticket[];
}
