import type { Message } from "../mencius/messages.js";
import type { Revocation } from "../peers/revoker.js";
import type { Cut } from "../stream/merger.js";
import type { Request } from "./requests.js";

/** Who speaks for a site. As a claim, it holds only if its term is the very next. */
export interface Speakership {
  readonly node: number;
  readonly term: number;
}

export interface FromSite {
  readonly site: number;
  readonly messages: readonly Message[];
}

/** One value of the site log: everything that one node had to order at one moment. */
export interface SiteBatch {
  /** The node's reading of the site clock. */
  readonly clockUs: number;
  /** The node's wall clock. It is recorded with the entries and steers nothing. */
  readonly timeMs: number;
  /** Whether the site skips up to its clock. */
  readonly tick: boolean;
  readonly requests: readonly Request[];
  readonly remote: readonly FromSite[];
  readonly revocations: readonly Revocation[];
  readonly claim?: Speakership | undefined;
  /** If not 0, the site suggests a batch even without entries. Once that is merged, so is every earlier write. */
  readonly barrier: number;
  readonly leap?: Cut | undefined;
}
