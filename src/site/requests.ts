/** The most requests of one client that may await an answer. */
export const MAX_OPEN_REQUESTS = 1024;

export const Outcome = {
  /** In the site log, as is every earlier request of the client that it has not given up. */
  logged: 0,
  /** In the stream, from `index` on. */
  committed: 1,
  /** Not taken this time, because the node is full or an earlier request is missing. Send it again. */
  retry: 2,
  /** The site has forgotten this client, or has leapt over the request and does not know its index. */
  expired: 3,
  /** Refused for good: the stream is held up, and the site's backlog is at its limit. */
  backlogFull: 4,
  /** Refused for good: an entry is over the node's limit. */
  tooLarge: 5,
} as const;
export type Outcome = (typeof Outcome)[keyof typeof Outcome];

/** A client's batch of entries. A retry repeats it whole, so it is also the unit of deduplication. */
export interface Request {
  readonly client: string;
  /** Counts the client's requests from 1. */
  readonly sequence: number;
  /** The client's oldest open request. It needs no answers below this, and none there may still be taken. */
  readonly floor: number;
  /** A position that the site log had reached before request `floor` was first sent. */
  readonly since: number;
  /** The incarnation of the site that `since` refers to. */
  readonly era?: number;
  readonly count: number;
  /** Encoded `Entries`. */
  readonly entries: Uint8Array;
  /** The client stands for an idempotency key. A refusal then holds only for attempts that began before it. */
  readonly keyed?: boolean;
  /** Set by a node if some entry has a topic or a machine. Other batches are never parsed. */
  readonly tagged?: boolean;
  /** The client knows that the request is logged, and sends no entries, only to get its answer. */
  readonly query?: boolean;
  /** Set by a node in place of the entries. A refusal is logged, so that no other copy can get in. */
  readonly refusal?: Outcome;
}

export interface Receipt {
  readonly sequence: number;
  readonly outcome: Outcome;
  /** With the refusal of a keyed request: its position in the site log, or 0 if other copies may still get in. */
  readonly index: number;
}

export interface AddressedReceipt extends Receipt {
  readonly client: string;
}
