import { ConfigError } from "../client/errors.js";
import { formatAddress } from "../common/address.js";
import { type Config, type NodeConfig, PORTS } from "../config/types.js";
import { resolveHost } from "../transport/sockets.js";
import { isLoopback } from "./loopback.js";

/** Refuses a node that would be open to other machines by accident. */
export async function checkExposure({ security }: Config, node: NodeConfig): Promise<void> {
  if (security.directory || security.allowInsecure) return;
  for (const port of PORTS) {
    const address = node.bind[port] ?? node[port];
    if (!address || isLoopback(await resolveHost(address.host).catch(() => ""))) continue;
    throw new ConfigError(
      `${node.name} would listen on ${formatAddress(address)} (${port}) with no encryption and no access control. ` +
        "Run mencius keygen and set security.directory, or set security.allowInsecure: true",
    );
  }
}
