import type { Fate } from "../membership/herald.js";
import type { HistoryRead } from "../peers/peer.js";
import type { AddressedReceipt } from "../site/requests.js";
import type { PassedBarrier } from "../site/state.js";
import type { Write } from "../storage/journal.js";
import type { Head } from "../storage/stream-log.js";
import type { Commit } from "../stream/merger.js";
import type { Contact, Level } from "../transport/peer-frame.js";

export interface Parcel {
  readonly to: readonly Contact[];
  readonly bytes: Uint8Array;
}

/** One turn's output. Nothing else in it may be acted on until `changes` are durable. */
export interface Turn extends Write {
  readonly frames: readonly Parcel[];
  readonly receipts: readonly AddressedReceipt[];
  readonly commits: readonly Commit[];
  readonly reads: readonly (HistoryRead & { readonly level: Level })[];
  readonly barriers: readonly PassedBarrier[];
  /** The stream after this turn. Trimming moves its first index, and a leap moves both. */
  readonly head: Head;
  /** How far the site log is applied. */
  readonly position: number;
  /** `Identity.rules` after this turn. */
  readonly rules: number;
  readonly ready: boolean;
  /** Whether it may answer reads from its own data: the others have had the chance to say that it is not theirs. */
  readonly isReadable: boolean;
  /** After `leave`, whether the others can now go on without noticing that this node stops. */
  readonly left: boolean;
  /** If set, this was the last turn on this directory. */
  readonly fate: Fate | undefined;
  /** When to take the next turn if no input comes first. */
  readonly wakeAtMs: number;
}
