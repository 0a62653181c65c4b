import { BlockList, isIPv6 } from "node:net";
import { ConfigError } from "../client/errors.js";
import { formatAddress } from "../common/address.js";
import { type Config, type NodeConfig, PORTS } from "../config/types.js";
import { resolveHost } from "../transport/sockets.js";

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet("127.0.0.0", 8);
LOOPBACK.addAddress("::1", "ipv6");

export function isLoopback(ip: string): boolean {
  return LOOPBACK.check(ip, isIPv6(ip) ? "ipv6" : "ipv4");
}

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
