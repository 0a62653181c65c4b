import type { Channel } from "../client/channel.js";
import type { Client, Status } from "../client/types.js";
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
  /** The one that `client` uses. */
  readonly channel: Channel;
  readonly telemetry: Telemetry;
  /** Undefined if the cluster is not secured. */
  readonly guard: Guard | undefined;
  status(): Status;
}

export interface HttpServer {
  /** Ends all connections, streams included. */
  close(): Promise<void>;
}
