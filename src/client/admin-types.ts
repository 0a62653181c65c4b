import type { CallOptions, Status } from "./types.js";

/** A node to add, with its addresses as `host:port`. A node's own file wins over them, where it names the node. */
export interface NewNode {
  readonly name: string;
  readonly lan: string;
  readonly wan: string;
  readonly client: string;
}

export interface NewSite {
  readonly name: string;
  readonly nodes: readonly NewNode[];
}

export interface JoinOptions extends CallOptions {
  /** Called with the status a few times a second, while the newcomer catches up. */
  readonly onProgress?: ((status: Status) => void) | undefined;
}

export interface JoinedOptions extends JoinOptions {
  /** Which is meant, where a node is named like a site. Default: both. */
  readonly kind?: "node" | "site" | undefined;
}

export interface ReplaceOptions extends JoinOptions {
  /** With `false`, an old node that is up is left a member, for `removeNode` once the new one votes. */
  readonly wait?: boolean | undefined;
}

export interface EvictOptions extends CallOptions {
  /** Must be true: entries that only the evicted sites held are lost, even if they were acknowledged. */
  readonly acceptLoss: boolean;
}

export interface BackupOptions extends CallOptions {
  /** Takes what the node has, without asking the cluster for its latest. This works without a quorum. */
  readonly local?: boolean | undefined;
  readonly onProgress?: ((bytes: number) => void) | undefined;
}

export interface BackupResult {
  /** The entries that it holds, both inclusive. */
  readonly firstIndex: number;
  readonly index: number;
  /** State machines that it cannot restore: the node does not run them, and their commands are trimmed. */
  readonly lacks: readonly string[];
  readonly bytes: number;
  /** Of the file without its last 32 bytes, which are this checksum. */
  readonly sha256: string;
}

/**
 * Each change resolves once it is decided, is safe to repeat, and rejects with the code `CHANGE_REFUSED` and the
 * reason if it would cost a quorum. Once a change may have been proposed, the only error is `OutcomeUnknownError`.
 * Nodes are changed through a client of their own site. `status` lists the members.
 */
export interface Admin {
  /** Invites a node to this site. It joins by itself once it runs on an empty directory. */
  addNode(node: NewNode, options?: CallOptions): Promise<void>;
  /** The node stops by itself, and keeps its directory. */
  removeNode(name: string, options?: CallOptions): Promise<void>;
  /** Removes a node that is down and invites the new one. A node that is up stays until the new one votes. */
  replaceNode(name: string, node: NewNode, options?: ReplaceOptions): Promise<void>;
  /** Invites a site. It joins by itself once most of its nodes run on empty directories. */
  addSite(site: NewSite, options?: CallOptions): Promise<void>;
  /**
   * The site first gets all that it has acknowledged into the stream. But if it is down for the first three seconds
   * of the call, it counts as destroyed, and what it acknowledged only at site level is lost.
   */
  removeSite(name: string, options?: CallOptions): Promise<void>;
  /** Resolves when the node of that name votes, or the site and all its nodes do. Only `timeoutMs` limits the wait. */
  joined(name: string, options?: JoinedOptions): Promise<void>;
  /**
   * Resolves once the cluster runs the newest rules that this library knows, which it does by itself when every node
   * has been upgraded. At the time-out it rejects with the code `UPGRADE_NEEDED`, and names the nodes that it waits for.
   */
  upgraded(options?: CallOptions): Promise<void>;
  setCommit(mode: "majority" | "origin", options?: CallOptions): Promise<void>;
  /** Gives up sites that are gone for good, where the rest cannot decide without them. All the rest must be up. */
  evictSites(names: readonly string[], options: EvictOptions): Promise<void>;
  /** Writes the stream and all state to a new file, with every write that was acknowledged before the call. */
  backup(path: string, options?: BackupOptions): Promise<BackupResult>;
}
