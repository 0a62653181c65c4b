import type { Status } from "../client/types.js";
import { MiB } from "../common/units.js";
import type { Receipt, Request } from "../site/requests.js";

/** The highest that `limits.entryBytes` may be set. */
export const MAX_ENTRY_BYTES = 8 * MiB;
/** A request holds one entry of any allowed size, or several that together stay under this. */
export const REQUEST_BYTES = 256 * 1024;
export const MAX_CLIENT_FRAME_BYTES = MAX_ENTRY_BYTES + 1 * MiB;

export interface WireEntry {
  readonly data: Uint8Array;
}

export interface Entries {
  readonly entries: readonly WireEntry[];
}

/** A question that is safe to ask again, of any node. Exactly one field is set. */
export interface Question {
  readonly read?: { readonly from: number; readonly wait: boolean };
  readonly status?: boolean;
  readonly hashAt?: number;
  readonly transferTo?: string;
}

export interface Call extends Question {
  readonly id: number;
}

export interface ClientFrame {
  readonly ping?: boolean;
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
  readonly maxEntryBytes: number;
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
}

export interface Failure {
  readonly code: string;
  readonly message: string;
}

export interface Reply {
  readonly failure?: Failure;
  readonly page?: Page;
  readonly status?: Status;
  readonly hash?: string;
}

export interface Answer extends Reply {
  readonly id: number;
}

export interface NodeFrame {
  readonly pong?: Pong;
  readonly receipts?: readonly Receipt[];
  readonly answers?: readonly Answer[];
  readonly failure?: Failure;
}
