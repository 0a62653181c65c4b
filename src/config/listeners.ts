import type { Address } from "../common/address.js";
import { type NodeConfig, PORTS, type Port } from "./types.js";

/** Where a node listens, which may differ from what others dial. */
export function listenersOf(node: NodeConfig): { port: Port; address: Address }[] {
  return PORTS.flatMap((port) => {
    const address = node.bind[port] ?? node[port];
    return address ? [{ port, address }] : [];
  });
}

export function isWildcard({ host }: Address): boolean {
  return host === "0.0.0.0" || host === "::";
}

/** Whether one machine cannot listen on both. */
export function overlap(a: Address, b: Address): boolean {
  return a.port === b.port && (a.host === b.host || isWildcard(a) || isWildcard(b));
}
