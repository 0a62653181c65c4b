import type { CallOptions } from "./types.js";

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

/** Leases, and what is built on them. */
export interface KvLeases {
  /** Grants a lease, and keeps renewing it. */
  lease(ttlMs: number, options?: CallOptions): Promise<Lease>;
  /** Grants a lease that the caller renews, and resolves with its id. It lives at least 1,000 ms. */
  grant(ttlMs: number, options?: CallOptions): Promise<number>;
  /** It may overtake the client's earlier calls. */
  renew(lease: number, options?: CallOptions): Promise<void>;
  revoke(lease: number, options?: CallOptions): Promise<void>;
  /** Waits for a lock that is exclusive across all sites. Waiters are served in order. Its keys start with `name/`. */
  lock(name: string, options?: LockOptions): Promise<Lock>;
}
