import type { Status } from "../client/types.js";
import { MiB } from "../common/units.js";
import type { Order } from "../membership/orders.js";
import type { AddressedReceipt, Request } from "../site/requests.js";
import type { Chunk, Fetch } from "../snapshot/messages.js";
import type { Result } from "../state/records.js";
import type { WatchPoll } from "../watch/messages.js";

/** The highest that `limits.entryBytes` may be set. */
export const MAX_ENTRY_BYTES = 8 * MiB;
/** A request holds one entry of any allowed size, or several that together stay under this. */
export const REQUEST_BYTES = 128 * 1024;
export const MAX_CLIENT_FRAME_BYTES = MAX_ENTRY_BYTES + 1 * MiB;

export const MAX_RESULTS = 4096;
export const MAX_TOPICS = 64;
export const MAX_TOPIC_BYTES = 255;

export function isTopic(topic: unknown): boolean {
  // A lone surrogate would not survive encoding, so two names could turn into one.
  return (
    typeof topic === "string" && topic !== "" && Buffer.byteLength(topic) <= MAX_TOPIC_BYTES && !/\p{Cs}/u.test(topic)
  );
}

export interface WireEntry {
  readonly data: Uint8Array;
  readonly topics?: readonly string[];
  /** Set if the entry is a command for that state machine. */
  readonly machine?: string;
  readonly seed?: number;
}

export interface Entries {
  readonly entries: readonly WireEntry[];
}

export interface Query {
  readonly machine: string;
  readonly request: Uint8Array;
  readonly linearizable?: boolean;
  readonly atLeast?: number;
  /** Holds the call for a few seconds, until the machine has a command at this index or later. */
  readonly waitFrom?: number;
}

export interface Digest {
  readonly machine: string;
  readonly digest: string;
}

/** A question that is safe to ask again, of any node. Exactly one field is set. */
export interface Question {
  readonly read?: { readonly from: number; readonly wait: boolean };
  readonly status?: boolean;
  readonly hashAt?: number;
  readonly transferTo?: string;
  readonly query?: Query;
  readonly resultsOf?: { readonly machine: string; readonly indexes: readonly number[] };
  readonly digestAt?: { readonly index: number };
  /** The result of this client's command with that seed, if it can be had early. */
  readonly previewOf?: { readonly machine: string; readonly seed: number };
  readonly order?: Order;
  readonly backup?: { readonly fetch: Fetch; readonly local: boolean };
  readonly watch?: WatchPoll;
}

export interface Call extends Question {
  readonly id: number;
}

export interface ClientFrame {
  readonly token?: string | undefined;
  readonly ping?: boolean;
  readonly bye?: boolean;
  readonly clusterId?: string | undefined;
  readonly requests?: readonly Request[];
  readonly calls?: readonly Call[];
}

export interface Pong {
  readonly cluster: string;
  readonly site: string;
  readonly node: string;
  /** Whether the node can serve appends: it reaches a majority of its site, has caught up, and is not stopping. */
  readonly ready: boolean;
  /** How far the node has applied the site log. */
  readonly position: number;
  /** The incarnation of the site that `position` refers to. */
  readonly era: number;
  /** Changes when the nodes of the site do. */
  readonly epoch: number;
  readonly endpoints: readonly string[];
  /** The site hides the loss of a speaker, so its clients should leave a silent node sooner too. */
  readonly hasty: boolean;
  /** The node is slow, and another of its site would serve the client much sooner. */
  readonly lagging: boolean;
  /** Tells a restored cluster from the one before it. Empty unless the node is ready. */
  readonly clusterId: string;
  /** Of the key-value store. A watch that is called later need not start before it. */
  readonly revision?: number;
  readonly maxEntryBytes: number;
  readonly machines: readonly string[];
  /** Whether this client has the right to data. */
  readonly mayAppend: boolean;
}

export interface PageBatch {
  readonly index: number;
  readonly site: string;
  readonly timeMs: number;
  /** Encoded `Entries`. */
  readonly entries: Uint8Array;
}

export interface Page {
  /** Whole batches, so the first may start before the index asked for. */
  readonly batches: readonly PageBatch[];
  readonly commitIndex: number;
  readonly firstIndex: number;
}

export interface Failure {
  readonly code: string;
  readonly message: string;
  readonly earliest?: number;
  readonly rejected?: boolean;
}

export interface Reply {
  readonly failure?: Failure;
  readonly page?: Page;
  readonly status?: Status;
  readonly hash?: string;
  readonly data?: Uint8Array;
  readonly index?: number;
  readonly results?: readonly Result[];
  readonly digests?: readonly Digest[];
  /** The order is carried out. */
  readonly done?: boolean;
  /** The node has proposed nothing for the order. */
  readonly untouched?: boolean;
  /** Why the node would refuse the order, had it not proposed it already. */
  readonly obstacle?: string;
  readonly chunk?: Chunk;
  /** The machines that cannot be rebuilt from a backup. */
  readonly lacks?: readonly string[];
}

export interface Answer extends Reply {
  readonly id: number;
}

export interface NodeFrame {
  readonly pong?: Pong;
  readonly receipts?: readonly AddressedReceipt[];
  readonly answers?: readonly Answer[];
  readonly failure?: Failure;
}
