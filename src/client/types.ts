import type { Admin } from "./admin-types.js";
import type { Kv } from "./kv-types.js";

export interface ConnectOptions {
  /**
   * `host:port` of the client port of any nodes of the local site, in order of preference.
   * The client stays with the site of the first node that answers, and ignores nodes of other sites.
   * When the nodes of the site change, the client adds theirs.
   */
  readonly endpoints: readonly string[];
  /** How long `connect` and each call ride out failures. Default: 30,000. */
  readonly timeoutMs?: number | undefined;
  /** How much may wait in the client for its turn to be sent. Past that, `append` is refused. Default: 64 MiB. */
  readonly maxQueuedBytes?: number | undefined;
  /** The path of a client file from `mencius keygen`, for a secured cluster. It is read again when keys rotate. */
  readonly credentials?: string | undefined;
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
  /** Up to 64 topics, of up to 255 bytes each. The entry joins all of them at once. */
  readonly topics?: readonly string[] | undefined;
}

export interface ReadOptions extends CallOptions {
  /**
   * `"linearizable"`, the default, sees every write acknowledged anywhere before the call, and costs one commit.
   * `"local"` sees what the node has, costs no WAN traffic, and works while the site is cut off.
   * `{ atLeast }` waits until the node has applied that index, such as that of the caller's last write.
   */
  readonly consistency?: "linearizable" | "local" | { readonly atLeast: number } | undefined;
}

/** What a state machine answered. */
export interface MachineAnswer {
  /** For a command, its index. For a query, how far the machine had applied the stream. */
  readonly index: number;
  readonly data: Uint8Array;
}

export interface SubmitOptions extends CallOptions {
  /**
   * For a machine with `keys` and `preview`: resolves once the command is chosen and shares no key with any that may
   * come before it, without waiting for those to be decided. The result is the same, but then has no index.
   */
  readonly early?: boolean | undefined;
}

export interface EarlyAnswer {
  /** Absent if the result came early. */
  readonly index?: number;
  readonly data: Uint8Array;
}

export interface Appended {
  /** The entry's place in the stream, counted from 1. */
  readonly index: number;
}

export interface SubscribeOptions {
  /** The first index to read or, with `topic`, the first position. Default: the earliest that the node has. */
  readonly from?: number | undefined;
  /** Reads only this topic. */
  readonly topic?: string | undefined;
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
  readonly topics: readonly string[];
  /** When reading a topic: the entry's place in it, dense from 1. */
  readonly position?: number;
  /** Set if the entry is a command for that state machine. The key-value store's name is `$kv`. */
  readonly machine?: string;
}

export interface MachineStatus {
  readonly name: string;
  /** Entries that are for no machine count up to 2 s late. */
  readonly appliedIndex: number;
  /** Why the machine has stopped on this node; empty while it runs. */
  readonly halted: string;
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

/**
 * A newcomer is `invited` until it asks to be admitted, and a `learner` until it has caught up. A site that is being
 * removed is `leaving`: it votes, and takes no more entries.
 */
export type MemberRole = "invited" | "learner" | "voter" | "leaving";

export interface NodeStatus {
  readonly name: string;
  readonly role: MemberRole;
  readonly up: boolean;
  readonly commitIndex: number;
  /** Whether it is running on an empty directory, and how much of its first snapshot it then has. */
  readonly empty: boolean;
  readonly receivedBytes: number;
}

/** A site as its speaker saw it within the last second or so. A site that is down has no node up. */
export interface SiteStatus {
  readonly name: string;
  readonly role: MemberRole;
  /** Counts the changes of its nodes. */
  readonly epoch: number;
  /** Empty if the site is down. */
  readonly speaker: string;
  readonly nodes: readonly NodeStatus[];
  /** Its links to all sites, itself included. */
  readonly links: readonly MemberStatus[];
}

/** A member that is up, and whose lane is kept ahead so that nobody waits for it. */
export interface Workaround {
  readonly name: string;
  readonly kind: "node" | "site";
  /** `slow`: entries had to wait for it. `idle`: a site that has no writers while others do. */
  readonly why: "slow" | "idle";
}

export interface Endpoint {
  readonly site: string;
  readonly node: string;
  /** The node's client port, as the answering node's file gives it, or else as it was added. */
  readonly address: string;
}

/** One node's view of the cluster. */
export interface Status {
  readonly cluster: string;
  readonly site: string;
  readonly node: string;
  readonly commit: "majority" | "origin";
  /** Counts the changes of the sites and of the commit mode. */
  readonly epoch: number;
  /** The version of the rules by which the cluster reads its logs. It is 0 from a node of the first release. */
  readonly rules: number;
  /** The nodes that run an older release. Before an upgrade of the rules, also those that are not heard from. */
  readonly outdated: readonly string[];
  /** What this node is waiting for before it votes, in words; empty for a voter of a voting site. */
  readonly joining: string;
  /** The name of the node that speaks for this site. */
  readonly speaker: string;
  /** Why the last speaker was replaced; empty for the first. */
  readonly speakerCause: "" | "down" | "mute" | "outreached" | "slow" | "busy" | "stopped" | "removed" | "asked";
  /** The second speaker, with `wan.speakers: 2` and a second node that is up; else empty. */
  readonly deputy: string;
  /** How often the site's speaker has changed. */
  readonly term: number;
  /** Whether the node reaches a majority of its site and has caught up with it. */
  readonly ready: boolean;
  /** The index of the earliest entry that this node retains. */
  readonly firstIndex: number;
  /** The index of the last entry that this node can serve. */
  readonly commitIndex: number;
  /** A running hash of the stream up to `commitIndex`, to compare between nodes; empty before the first entry. */
  readonly hash: string;
  /** The nodes and sites that have held the stream up for half a second or more. Empty while it flows. */
  readonly waitingOn: readonly string[];
  readonly workedAround: readonly Workaround[];
  /** How much this site has taken from clients that is not yet in the stream. */
  readonly backlogBytes: number;
  /** Malformed or foreign frames dropped since the node started. */
  readonly droppedFrames: number;
  /** The nodes of this site, as this node sees them. */
  readonly nodes: readonly MemberStatus[];
  /** All sites, as this site's speaker sees them. */
  readonly sites: readonly MemberStatus[];
  readonly topology: readonly SiteStatus[];
  readonly endpoints: readonly Endpoint[];
  readonly machines: readonly MachineStatus[];
  /** The node that this one is taking a snapshot from; empty if none. */
  readonly restoringFrom: string;
}

/** A connection to the local site. One client can be shared by a whole process. */
export interface Client {
  /**
   * Adds an entry to the stream, exactly once. Calls enter the stream in the order they were made, awaited or not.
   * Rejects with `NotAppendedError` or `OutcomeUnknownError`.
   */
  append(data: string | Uint8Array, options?: AppendOptions & { ack?: "global" | undefined }): Promise<Appended>;
  append(data: string | Uint8Array, options: AppendOptions): Promise<Partial<Appended>>;
  /**
   * Reads the stream in order, with no gap and no repeat. While following, it waits out any outage.
   * Throws `TrimmedError` if the next entry is older than the retention.
   */
  subscribe(options?: SubscribeOptions): AsyncGenerator<Entry, void, undefined>;
  /** Has a state machine apply a command, exactly once, and resolves with the result. */
  submit(
    machine: string,
    command: string | Uint8Array,
    options?: CallOptions & { early?: false | undefined },
  ): Promise<MachineAnswer>;
  submit(machine: string, command: string | Uint8Array, options: SubmitOptions): Promise<EarlyAnswer>;
  /** Calls a state machine's `query`. It adds nothing to the stream. */
  query(machine: string, request: string | Uint8Array, options?: ReadOptions): Promise<MachineAnswer>;
  readonly kv: Kv;
  /** Changes the cluster, and backs it up. */
  readonly admin: Admin;
  /** The view of the node that the client is attached to. */
  status(options?: CallOptions): Promise<Status>;
  /** Makes a node of this site its speaker. */
  transferSpeaker(node: string, options?: CallOptions): Promise<void>;
  /** Waits for open appends, ends subscriptions, and closes the sockets. */
  close(): Promise<void>;
}
