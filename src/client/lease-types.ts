import type { Bytes } from "./key-types.js";
import type { CallOptions, ReadOptions } from "./types.js";

export interface GrantOptions extends CallOptions {
  /**
   * A second name for the lease, which etcd's API uses as its id: any signed 64-bit number but 0. The grant fails with
   * `LEASE_EXISTS` while another lease has it. Default: one that the store gives.
   */
  readonly alias?: bigint | undefined;
}

export interface LeaseStatus {
  readonly id: number;
  readonly alias: bigint;
  /** As it was granted. */
  readonly ttlMs: number;
  /** By the count of the node that answered. A stall of the cluster, or a restart of that node, makes it longer. */
  readonly remainingMs: number;
  readonly keyCount: number;
}

export interface TimeToLiveOptions extends ReadOptions {
  /** Also lists the lease's keys: at most 10,000, or about 1 MiB of them. */
  readonly keys?: boolean | undefined;
  /** The first key to list. Pass the `next` of the page before. */
  readonly from?: Bytes | undefined;
}

export interface LeaseDetails extends LeaseStatus {
  /** In order, if they were asked for. */
  readonly keys?: readonly Uint8Array[];
  /** Set if more keys follow. */
  readonly next?: Uint8Array | undefined;
}

export interface LeasesOptions extends ReadOptions {
  /** The first id to list. Pass the `next` of the page before. */
  readonly from?: number | undefined;
  /** Default and most: 1,000. */
  readonly limit?: number | undefined;
}

export interface LeasePage {
  /** In the order of their ids. */
  readonly items: readonly LeaseStatus[];
  /** Set if more leases follow. */
  readonly next: number | undefined;
}

/** A lease that the client renews until it is revoked or the client closes. After a close it runs out by itself. */
export interface Lease {
  readonly id: number;
  /** Aborts when the lease has ended, or the client no longer renews it. */
  readonly signal: AbortSignal;
  /** Ends the lease and deletes its keys. */
  revoke(): Promise<void>;
}

export interface LockOptions {
  /** How long the lock outlives a holder that has died. Default: 10,000. */
  readonly ttlMs?: number | undefined;
  /** Gives up waiting after this time, with the code `LOCK_TIMEOUT`. Default: no limit. */
  readonly timeoutMs?: number | undefined;
  /** Gives up waiting. */
  readonly signal?: AbortSignal | undefined;
}

export interface Lock {
  /** Higher than that of every earlier holder. A resource that refuses lower tokens is safe from a stale holder. */
  readonly token: number;
  /** The key that exists while the lock is held. Its `createRevision` is the token. */
  readonly key: Uint8Array;
  /**
   * Aborts when the lock is released or may have another holder: its key was deleted or overwritten, its lease has
   * ended, or no renewal was confirmed for `ttlMs`.
   */
  readonly signal: AbortSignal;
  /** Closing the client does this too. */
  release(): Promise<void>;
}

/** A campaign that has won its election. `token`, `key` and `signal` are those of a lock. */
export interface Leadership extends Omit<Lock, "release"> {
  /** Changes the leader's value, without a new election. Fails with `NOT_LEADER` once the key is lost. */
  proclaim(value: Bytes, options?: CallOptions): Promise<void>;
  /** Lets the next candidate lead. Closing the client does this too. */
  resign(): Promise<void>;
}

export interface Leader {
  readonly value: Uint8Array;
  /** Higher than that of every earlier leader. */
  readonly token: number;
  readonly key: Uint8Array;
  /** The revision that wrote the value. */
  readonly revision: number;
}

export interface ObserveOptions {
  /** Ends the loop, without an error. */
  readonly signal?: AbortSignal | undefined;
}

/** Leases, and what is built on them. */
export interface KvLeases {
  /** Grants a lease, and keeps renewing it. */
  lease(ttlMs: number, options?: GrantOptions): Promise<Lease>;
  /** Grants a lease that the caller renews, and resolves with its id. It lives at least 1,000 ms. */
  grant(ttlMs: number, options?: GrantOptions): Promise<number>;
  /** Concurrent renewals share entries, so one does not keep its place among the client's other calls. */
  renew(lease: number, options?: CallOptions): Promise<void>;
  revoke(lease: number, options?: CallOptions): Promise<void>;
  /** Finds a lease by its id or, given a bigint, by its alias. Resolves with nothing if it has ended. */
  timeToLive(lease: number | bigint, options?: TimeToLiveOptions): Promise<LeaseDetails | undefined>;
  /** One page of the live leases. */
  leases(options?: LeasesOptions): Promise<LeasePage>;
  /** The alias of each of these leases. That of an ended lease is known while the history of its keys is. */
  aliases(leases: readonly number[], options?: ReadOptions): Promise<bigint[]>;
  /** Waits for a lock that is exclusive across all sites. Waiters are served in order. Its keys start with `name/`. */
  lock(name: string, options?: LockOptions): Promise<Lock>;
  /** Waits to become the leader of an election, which is a lock whose holder shows a value. */
  campaign(name: string, value: Bytes, options?: LockOptions): Promise<Leadership>;
  /** Resolves with nothing if there is no candidate. */
  leader(name: string, options?: ReadOptions): Promise<Leader | undefined>;
  /** The current leader, and then each new leader or value. A slow reader may miss some, but never the latest. */
  observe(name: string, options?: ObserveOptions): AsyncGenerator<Leader, void, undefined>;
}
