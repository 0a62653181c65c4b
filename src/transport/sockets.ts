import { lookup } from "node:dns/promises";
import { isIP, isIPv6 } from "node:net";
import { isDeepStrictEqual } from "node:util";
import { type Context, Dealer, Router } from "zeromq";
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

/** How often a dialer without a connection looks for new keys, and when it starts afresh even without any. */
const RECHECK_MS = 250;
const REDIAL_MS = 10_000;

export interface KeyPair {
  readonly publicKey: string;
  readonly secretKey: string;
}

export interface DialKeys extends KeyPair {
  /** The server has one of these. There are two while keys rotate. */
  readonly serverKeys: readonly string[];
}

export interface DialOptions {
  /** Without this, the connection is neither encrypted nor authenticated. */
  readonly keys?: (() => DialKeys) | undefined;
  readonly onFrame?: (bytes: Buffer) => void;
}

/** An outgoing connection. ZeroMQ restores it, and resolves the host name again each time. */
export class Dialer {
  readonly #address: Address;
  readonly #options: DialOptions;
  #sockets: readonly Dealer[] = [];
  /** Asking a socket whether it is writable costs as much as a send, so it is trusted until it refuses one. */
  #working: Dealer | undefined;
  readonly #onRefusal = () => {
    this.#working = undefined;
  };
  #keys: DialKeys | undefined;
  #workedAtMs = 0;
  #checkedAtMs = 0;
  #dials = 0;
  #closed = false;

  constructor(address: Address, options: DialOptions) {
    this.#address = address;
    this.#options = options;
    this.#dial(options.keys?.());
  }

  /** Sends a frame, or drops it if the connection is down or full. */
  send(bytes: Uint8Array): void {
    if (this.#closed) return;
    const nowMs = performance.now();
    this.#working ??= this.#sockets.find((each) => each.writable);
    if (this.#working) {
      this.#workedAtMs = nowMs;
      this.#working.send(bytes).catch(this.#onRefusal);
    } else if (nowMs - this.#checkedAtMs >= RECHECK_MS) {
      this.#checkedAtMs = nowMs;
      // ZeroMQ gives up for good on a server that refused its key, or sent it too large a frame.
      const keys = this.#options.keys?.();
      if (nowMs - this.#workedAtMs >= REDIAL_MS || !isDeepStrictEqual(keys, this.#keys)) this.#dial(keys);
    }
  }

  close(): void {
    this.#closed = true;
    for (const socket of this.#sockets) socket.close();
  }

  #dial(keys: DialKeys | undefined): void {
    const { onFrame } = this.#options;
    const reconnect = { reconnectInterval: 50, reconnectMaxInterval: 500, connectTimeout: 3000 };
    const limits = { maxMessageSize: MAX_PEER_FRAME_BYTES, receiveHighWaterMark: 1024 };
    const curves = keys?.serverKeys.map((curveServerKey) => {
      return { curveServerKey, curvePublicKey: keys.publicKey, curveSecretKey: keys.secretKey };
    });
    for (const socket of this.#sockets) socket.close();
    this.#keys = keys;
    this.#workedAtMs = performance.now();
    this.#sockets = (curves ?? [{}]).map((curve) => {
      // With IPv6 on, a name that has both kinds of address would be dialled by IPv6 only, so the kinds take turns.
      const ipv6 = isIP(this.#address.host) ? isIPv6(this.#address.host) : this.#dials % 2 === 1;
      const socket = new Dealer({ ...COMMON, ...reconnect, ...limits, ...curve, immediate: true, ipv6 });
      socket.connect(`tcp://${formatAddress(this.#address)}`);
      if (onFrame) void receiveAll(socket, ([bytes]) => bytes && onFrame(bytes));
      return socket;
    });
    this.#dials++;
  }
}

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
      ...COMMON,
      ...secured,
      maxMessageSize: maxFrameBytes,
      receiveHighWaterMark: 64,
      sendHighWaterMark: 256,
      backlog: 1024,
    });
    try {
      const host = await resolveHost(address.host);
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

export async function resolveHost(host: string): Promise<string> {
  if (isIP(host)) return host;
  const found = await lookup(host, { all: true });
  return (found.find(({ family }) => family === 4) ?? found[0])?.address ?? host;
}

async function receiveAll(socket: Dealer | Router, onMessage: (parts: Buffer[]) => void): Promise<void> {
  for await (const parts of socket) onMessage(parts);
}

function ignore(): void {}
