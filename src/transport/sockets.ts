import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import type { Dealer, Router } from "zeromq";
import { NodeError } from "../client/errors.js";
import { type Address, formatAddress } from "../common/address.js";
import { messageOf } from "../common/text.js";
import { KiB, MiB } from "../common/units.js";
import { shortageIn } from "./context.js";

/** Far above the largest frame a node makes: a revocation's worth of values, and one entry of the largest size. */
export const MAX_PEER_FRAME_BYTES = 64 * MiB;
const SMALL_FRAME_BYTES = 4 * KiB;

export const SOCKET_OPTIONS = {
  // A send never waits. The protocols bound the bytes in flight, and repeat what is dropped.
  sendTimeout: 0,
  sendHighWaterMark: 2048,
  linger: 100,
  // Frees what a partition left half open. Dialers find out sooner, unless the listener answers no probes.
  tcpKeepalive: 1,
  tcpKeepaliveIdle: 10,
  tcpKeepaliveInterval: 2,
  tcpKeepaliveCount: 3,
  // This also ends a connection whose window stays shut, as it does for many seconds at a proxy before a thin link.
  tcpMaxRetransmitTimeout: 30_000,
};

export function bindError(cause: unknown, setting: string, address: Address): NodeError {
  const where = `Cannot listen on ${formatAddress(address)} (${setting})`;
  if ((cause as NodeJS.ErrnoException).code === "EADDRINUSE") {
    return new NodeError("ADDRESS_IN_USE", `${where}: the port is already in use`, { cause });
  }
  const advice = `if this is not an address of this machine, set bind.${setting}`;
  const why = shortageIn(cause) ?? `${messageOf(cause)}; ${advice}`;
  return new NodeError("ADDRESS_UNAVAILABLE", `${where}: ${why}`, { cause });
}

/** A host's addresses, those of IPv4 first. */
export async function resolveAll(host: string): Promise<string[]> {
  const found = isIP(host) ? [{ address: host, family: 0 }] : await lookup(host, { all: true });
  return found
    .toSorted((a, b) => a.family - b.family || a.address.localeCompare(b.address))
    .map(({ address }) => address);
}

export async function resolveHost(host: string): Promise<string> {
  return (await resolveAll(host))[0] ?? host;
}

export async function receiveAll(socket: Dealer | Router, onMessage: (parts: Buffer[]) => void): Promise<void> {
  for await (const parts of socket) onMessage(parts.map(detach));
}

/** ZeroMQ lends a small frame out of its 8 KiB read buffer, all of which a cached value would keep in memory. */
function detach(part: Buffer): Buffer {
  return part.length < SMALL_FRAME_BYTES ? Buffer.from(part) : part;
}

export function ignore(): void {}
