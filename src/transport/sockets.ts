import { lookup } from "node:dns/promises";
import { isIP, isIPv6 } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { type Context, type Dealer, Router } from "zeromq";
import { NodeError } from "../client/errors.js";
import { type Address, formatAddress } from "../common/address.js";
import { messageOf } from "../common/text.js";
import { KiB, MiB } from "../common/units.js";

/** Far above the largest frame a node makes: a revocation's worth of values, and one entry of the largest size. */
export const MAX_PEER_FRAME_BYTES = 64 * MiB;
const SMALL_FRAME_BYTES = 4 * KiB;

export const SOCKET_OPTIONS = {
  // A send never waits. The protocols bound the bytes in flight, and repeat what is dropped.
  sendTimeout: 0,
  sendHighWaterMark: 2048,
  linger: 100,
  // A connection that a partition left half open is given up, so that a new one starts when the network heals.
  tcpKeepalive: 1,
  tcpKeepaliveIdle: 10,
  tcpKeepaliveInterval: 2,
  tcpKeepaliveCount: 3,
  tcpMaxRetransmitTimeout: 5000,
};

const BIND_ATTEMPTS = 40;
const BIND_PAUSE_MS = 25;

export interface ListenOptions {
  readonly maxFrameBytes: number;
  /** The context must have a ZAP handler already, or ZeroMQ admits every key. */
  readonly curve?: { readonly context: Context; readonly secretKey: string; readonly domain: string } | undefined;
}

/** A listening port. */
export class Listener {
  readonly #socket: Router;

  static async bind(setting: string, address: Address, { maxFrameBytes, curve }: ListenOptions): Promise<Listener> {
    const secured = curve && {
      context: curve.context,
      curveServer: true,
      curveSecretKey: curve.secretKey,
      zapDomain: curve.domain,
    };
    const socket = new Router({
      ...SOCKET_OPTIONS,
      ...secured,
      maxMessageSize: maxFrameBytes,
      receiveHighWaterMark: 64,
      sendHighWaterMark: 256,
      backlog: 1024,
    });
    try {
      const host = await resolveHost(address.host);
      socket.ipv6 = isIPv6(host);
      await bindWhenFree(socket, `tcp://${formatAddress({ host, port: address.port })}`);
      return new Listener(socket);
    } catch (error) {
      socket.close();
      throw bindError(error, setting, address);
    }
  }

  private constructor(socket: Router) {
    this.#socket = socket;
  }

  /** Resolves when the listener is closed, and rejects if `onFrame` throws. */
  listen(onFrame: (bytes: Buffer, connection: Buffer) => void): Promise<void> {
    return receiveAll(this.#socket, ([connection, bytes]) => connection && bytes && onFrame(bytes, connection));
  }

  /** Sends a frame, or drops it if that connection is gone or full. */
  reply(connection: Buffer, bytes: Uint8Array): void {
    if (!this.#socket.closed) this.#socket.send([connection, bytes]).catch(ignore);
  }

  close(): void {
    this.#socket.close();
  }
}

/** ZeroMQ closes in the background, so a node that has just stopped in this process may still hold the port. */
async function bindWhenFree(socket: Router, endpoint: string): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await socket.bind(endpoint);
    } catch (error) {
      if (!isInUse(error) || attempt === BIND_ATTEMPTS) throw error;
    }
    await sleep(BIND_PAUSE_MS);
  }
}

function isInUse(error: unknown): boolean {
  return (error as NodeJS.ErrnoException).code === "EADDRINUSE";
}

export function bindError(cause: unknown, setting: string, address: Address): NodeError {
  const where = `Cannot listen on ${formatAddress(address)} (${setting})`;
  if (isInUse(cause)) {
    return new NodeError("ADDRESS_IN_USE", `${where}: the port is already in use`, { cause });
  }
  const advice = `if this is not an address of this machine, set bind.${setting}`;
  return new NodeError("ADDRESS_UNAVAILABLE", `${where}: ${messageOf(cause)}; ${advice}`, { cause });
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

function ignore(): void {}
