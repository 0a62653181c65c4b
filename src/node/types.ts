import type { Client, Status } from "../client/types.js";
import type { StateMachine } from "../state/types.js";

type Log = ((message: string) => void) & ((details: object, message: string) => void);

/** What a node may ask of a logger. One from pino fits. */
export interface Logger {
  readonly debug: Log;
  readonly info: Log;
  readonly warn: Log;
  readonly error: Log;
  child(details: object): Logger;
}

export interface InitOptions {
  /** The path of the cluster's YAML or JSON file, or an object of the same shape. */
  readonly config: string | object;
  /** This node's name in the configuration. */
  readonly node: string;
  /** The node's data directory. */
  readonly data: string;
}

export interface RestoreOptions extends InitOptions {
  /** The path of a file from `mencius backup`. Every founder of the new cluster is restored from the same one. */
  readonly backup: string;
}

export interface NodeOptions extends InitOptions {
  /** If the directory is damaged, sets its data aside and rejoins, instead of refusing to start. Default: false. */
  readonly rebuild?: boolean | undefined;
  /** Where to log. Default: JSON lines on standard error, at `log.level`. */
  readonly logger?: Logger | undefined;
  /** The state machines to run, by name. Give every node the same ones. */
  readonly machines?: Readonly<Record<string, StateMachine>> | undefined;
}

/** A node that runs in this process. */
export interface Node {
  /** A client that talks to this node directly, without a socket. It is closed when the node stops. */
  readonly client: Client;
  status(): Status;
  /** Hands over the speaker's job, closes the ports and the directory, and resolves when all that is done. */
  stop(): Promise<void>;
  /** Resolves after `stop`, or once the node has been removed. Rejects with the cause if the node had to stop by itself, as on a disk error. */
  readonly stopped: Promise<void>;
}
