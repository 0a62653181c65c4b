// What the cases ask of a store. Each system implements it in the module of its name.
import type { Resources } from "../resources.js";

export const SYSTEMS = ["mencius", "etcd"] as const;
export type SystemName = (typeof SYSTEMS)[number];

export type LeaseId = number | string;

export interface Put {
  readonly key: string;
  readonly value: Buffer;
  readonly lease?: LeaseId;
}

export interface Change {
  readonly deleted: boolean;
  readonly value: Uint8Array;
}

export interface Lock {
  /** Higher than that of every earlier holder. */
  readonly token: number;
  release(): Promise<unknown>;
}

/** One client, with a connection of its own. Its reads are linearizable. */
export interface Session {
  put(key: string, value: Buffer): Promise<unknown>;
  /** In one transaction. */
  putAll(puts: Put[]): Promise<unknown>;
  get(key: string): Promise<Uint8Array | undefined>;
  count(prefix: string): Promise<number>;
  /** All pages, at one revision. */
  pages(prefix: string, limit: number): AsyncIterable<readonly { value: Uint8Array }[]>;
  /** Resolves with the number of keys deleted. */
  deletePrefix(prefix: string): Promise<number>;
  /** Grants a lease that nobody renews. */
  grant(ttlSeconds: number): Promise<LeaseId>;
  /** Grants a lease that the session renews three times in its time to live. */
  keep(ttlSeconds: number): Promise<LeaseId>;
  /** Reports every write that is made after it resolves. */
  watch(keys: string | { prefix: string }, onChange: (change: Change) => void): Promise<void>;
  /** Stops reading all watches, until the function that it returns is called. */
  pauseWatches(): () => void;
  lock(name: string, ttlSeconds: number): Promise<Lock>;
  /** The length of the replicated log, and the store's revision. */
  position(): Promise<{ entries: number; revision: number }>;
  close(): Promise<void>;
}

/** Three nodes, known by their ranks. */
export interface Cluster {
  readonly endpoints: string[];
  /** Nothing for a node that does not run. */
  readonly pids: (number | undefined)[];
  kill(rank: number): Promise<unknown>;
  /** Deletes the data of a node that was killed, and invites an empty one in its place. */
  replace(rank: number): Promise<void>;
  /** Resolves when the node votes and serves. */
  start(rank: number): Promise<void>;
  /** How many keys the node itself has. */
  countAt(rank: number, prefix: string): Promise<number>;
}

export interface ClusterOptions {
  /** Added to the product's configuration. */
  readonly settings?: object;
  /** A module that each of the product's nodes loads first. */
  readonly preload?: URL;
}

export interface System {
  startCluster(resources: Resources, options: ClusterOptions): Promise<Cluster>;
  /** Connects to the first endpoint. `onError` gets the failures of watches and renewals. */
  openSession(endpoints: string[], onError: (error: unknown) => void): Promise<Session>;
}

/** Loaded on demand, so that a process carries only the clients that it uses. */
export const loadSystem = (name: SystemName): Promise<System> => import(`./${name}.js`);
