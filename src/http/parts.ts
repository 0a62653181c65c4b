import type { Appended, AppendOptions, Client, Status } from "../client/types.js";
import type { Address } from "../common/address.js";
import type { Config, NodeConfig } from "../config/types.js";
import type { Telemetry } from "../node/telemetry.js";
import type { Logger } from "../node/types.js";
import type { Guard } from "../security/guard.js";

/** What the HTTP server gets from its node. */
export interface HttpParts {
  readonly config: Config;
  readonly node: NodeConfig;
  /** Where to listen. */
  readonly address: Address;
  readonly logger: Logger;
  /** Talks to this node directly, with every right. */
  readonly client: Client;
  readonly telemetry: Telemetry;
  /** Undefined if the cluster is not secured. */
  readonly guard: Guard | undefined;
  status(): Status;
  /** Like `client.append`, but a repeat with the same key, at any node of this site, gets the first call's outcome. */
  appendOnce(key: string, data: Uint8Array, options: AppendOptions): Promise<Partial<Appended>>;
}

export interface HttpServer {
  /** Ends all connections, streams included. */
  close(): Promise<void>;
}
