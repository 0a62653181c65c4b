import { lookup } from "node:dns/promises";
import { isIP, isIPv6 } from "node:net";
import { Dealer, Router } from "zeromq";
import { NodeError } from "../client/errors.js";
import { type Address, formatAddress } from "../common/address.js";
import { messageOf } from "../common/text.js";
import { MiB } from "../common/units.js";

/** Far above the largest frame a node makes: a revocation's worth of values, and one entry of the largest size. */
export const MAX_PEER_FRAME_BYTES = 64 * MiB;

const COMMON = {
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

export interface DialOptions {
  /** Whether frames sent while there is no connection wait for one. Between nodes they would only be stale. */
  readonly queue: boolean;
  readonly onFrame?: (bytes: Buffer) => void;
}

/** An outgoing connection. ZeroMQ restores it, and resolves the host name again each time. */
export class Dialer {
  readonly #socket: Dealer;

  constructor(address: Address, { queue, onFrame }: DialOptions) {
    const reconnect = { reconnectInterval: 50, reconnectMaxInterval: 500, connectTimeout: 3000 };
    const limits = { maxMessageSize: MAX_PEER_FRAME_BYTES, receiveHighWaterMark: 1024 };
    this.#socket = new Dealer({ ...COMMON, ...reconnect, ...limits, immediate: !queue, ipv6: isIPv6(address.host) });
    this.#socket.connect(`tcp://${formatAddress(address)}`);
    if (onFrame) void receiveAll(this.#socket, ([bytes]) => bytes && onFrame(bytes));
  }

  /** Sends a frame, or drops it if the connection is down or full. */
  send(bytes: Uint8Array): void {
    if (!this.#socket.closed && this.#socket.writable) this.#socket.send(bytes).catch(ignore);
  }

  close(): void {
    this.#socket.close();
  }
}

/** A listening port. */
export class Listener {
  readonly #socket: Router;

  static async bind(setting: string, address: Address, maxFrameBytes: number): Promise<Listener> {
    const socket = new Router({ ...COMMON, maxMessageSize: maxFrameBytes, receiveHighWaterMark: 64 });
    try {
      const host = isIP(address.host) ? address.host : await resolve(address.host);
      socket.ipv6 = isIPv6(host);
      await socket.bind(`tcp://${formatAddress({ host, port: address.port })}`);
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

export function bindError(cause: unknown, setting: string, address: Address): NodeError {
  const where = `Cannot listen on ${formatAddress(address)} (${setting})`;
  if ((cause as { code?: string }).code === "EADDRINUSE") {
    return new NodeError("ADDRESS_IN_USE", `${where}: the port is already in use`, { cause });
  }
  const advice = `if this is not an address of this machine, set bind.${setting}`;
  return new NodeError("ADDRESS_UNAVAILABLE", `${where}: ${messageOf(cause)}; ${advice}`, { cause });
}

async function resolve(host: string): Promise<string> {
  const found = await lookup(host, { all: true });
  return (found.find(({ family }) => family === 4) ?? found[0])?.address ?? host;
}

async function receiveAll(socket: Dealer | Router, onMessage: (parts: Buffer[]) => void): Promise<void> {
  for await (const parts of socket) onMessage(parts);
}

function ignore(): void {}
