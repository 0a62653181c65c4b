export interface ConnectOptions {
  /**
   * `host:port` of the client port of any nodes of the local site, in order of preference.
   * The client stays with the site of the first node that answers, and ignores nodes of other sites.
   */
  readonly endpoints: readonly string[];
  /** How long `connect` and each call ride out failures. Default: 30,000. */
  readonly timeoutMs?: number | undefined;
  /** How much may wait in the client for its turn to be sent. Past that, `append` is refused. Default: 64 MiB. */
  readonly maxQueuedBytes?: number | undefined;
  /** Gives up connecting. */
  readonly signal?: AbortSignal | undefined;
}

export interface CallOptions {
  /** Gives up the call. */
  readonly signal?: AbortSignal | undefined;
  /** Replaces the client's time-out for this call. */
  readonly timeoutMs?: number | undefined;
}

export interface AppendOptions extends CallOptions {
  /**
   * When the call resolves. `"global"`, the default: once the entry has its place in the stream.
   * `"site"`: once it is durable in this site, which is before it has an index.
   */
  readonly ack?: "global" | "site" | undefined;
}

export interface Appended {
  /** The entry's place in the stream, counted from 1. */
  readonly index: number;
}

export interface SubscribeOptions {
  /** The first index to read. Default: 1. */
  readonly from?: number | undefined;
  /** Whether to wait for new entries. If false, the loop ends at the last entry the node had when it began. Default: true. */
  readonly follow?: boolean | undefined;
  /** Ends the loop, without an error. */
  readonly signal?: AbortSignal | undefined;
}

export interface Entry {
  /** Dense from 1, and the same on every node. */
  readonly index: number;
  /** The name of the site where the entry was appended. */
  readonly site: string;
  /** The wall clock of the node that took the entry, in milliseconds since 1970. It does not order entries. */
  readonly timeMs: number;
  readonly data: Uint8Array;
}

export interface MemberStatus {
  readonly name: string;
  /** Whether messages get there and back, perhaps by way of other members. */
  readonly up: boolean;
  /** Whether they need no detour. */
  readonly direct: boolean;
  /** The round trip of the direct link; 0 until measured. */
  readonly rttMs: number;
}

export interface Endpoint {
  readonly site: string;
  readonly node: string;
  /** The node's client port, as the answering node's configuration gives it. */
  readonly address: string;
}

/** One node's view of the cluster. */
export interface Status {
  readonly cluster: string;
  readonly site: string;
  readonly node: string;
  readonly commit: "majority" | "origin";
  /** The name of the node that speaks for this site. */
  readonly speaker: string;
  /** How often the site's speaker has changed. */
  readonly term: number;
  /** Whether the node reaches a majority of its site and has caught up with it. */
  readonly ready: boolean;
  /** The index of the last entry that this node can serve. */
  readonly commitIndex: number;
  /** A running hash of the stream up to `commitIndex`. */
  readonly hash: string;
  /** The nodes and sites that have held the stream up for half a second or more. Empty while it flows. */
  readonly waitingOn: readonly string[];
  /** How much this site has taken from clients that is not yet in the stream. */
  readonly backlogBytes: number;
  /** Malformed or foreign frames dropped since the node started. */
  readonly droppedFrames: number;
  /** The nodes of this site, as this node sees them. */
  readonly nodes: readonly MemberStatus[];
  /** All sites, as this site's speaker sees them. */
  readonly sites: readonly MemberStatus[];
  readonly endpoints: readonly Endpoint[];
}

/** A connection to the local site. One client can be shared by a whole process. */
export interface Client {
  /**
   * Adds an entry to the stream, exactly once. Calls enter the stream in the order they were made, awaited or not.
   * Rejects with `NotAppendedError` or `OutcomeUnknownError`.
   */
  append(data: string | Uint8Array, options?: AppendOptions & { ack?: "global" | undefined }): Promise<Appended>;
  append(data: string | Uint8Array, options: AppendOptions): Promise<Partial<Appended>>;
  /** Reads the stream in order, with no gap and no repeat. While following, it waits out any outage. */
  subscribe(options?: SubscribeOptions): AsyncGenerator<Entry, void, undefined>;
  /** The view of the node that the client is attached to. */
  status(options?: CallOptions): Promise<Status>;
  /** Makes a node of this site its speaker. */
  transferSpeaker(node: string, options?: CallOptions): Promise<void>;
  /** Waits for open appends, ends subscriptions, and closes the sockets. */
  close(): Promise<void>;
}
