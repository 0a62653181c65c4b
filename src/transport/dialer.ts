import { isIP, isIPv6 } from "node:net";
import { isDeepStrictEqual } from "node:util";
import { Dealer } from "zeromq";
import { type Address, formatAddress } from "../common/address.js";
import { MAX_PEER_FRAME_BYTES, receiveAll, resolveAll, SOCKET_OPTIONS } from "./sockets.js";

/** How often a dialer without a connection looks for new keys and addresses, and when it starts afresh without any. */
const RECHECK_MS = 500;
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
  /** Called when a send finds the connection gone. After the death of a process, that is long before any time-out. */
  readonly onLost?: () => void;
}

interface Target {
  readonly hosts: readonly string[];
  readonly keys: DialKeys | undefined;
}

/**
 * An outgoing connection that restores itself. It resolves host names on its own: ZeroMQ would do so on its
 * one I/O thread, where a name server that does not answer stops every socket of the process.
 */
export class Dialer {
  readonly #address: Address;
  readonly #options: DialOptions;
  #sockets: readonly Dealer[] = [];
  /** Asking a socket whether it is writable costs as much as a send, so it is trusted until it refuses one. */
  #working: Dealer | undefined;
  readonly #onRefusal = () => {
    const wasWorking = this.#working !== undefined;
    this.#working = undefined;
    if (wasWorking && !this.#closed) this.#options.onLost?.();
  };
  #target: Target | undefined;
  #workedAtMs = 0;
  #checkAtMs = 0;
  #redials = 0;
  #closed = false;

  constructor(address: Address, options: DialOptions) {
    this.#address = address;
    this.#options = options;
    if (isIP(address.host)) this.#dial({ hosts: [address.host], keys: options.keys?.() });
    else void this.#recheck();
  }

  /** Sends a frame, or drops it if the connection is down or full. */
  send(bytes: Uint8Array): void {
    if (this.#closed) return;
    const nowMs = performance.now();
    this.#working ??= this.#sockets.find((each) => each.writable);
    if (this.#working) {
      this.#workedAtMs = nowMs;
      this.#working.send(bytes).catch(this.#onRefusal);
    } else if (nowMs >= this.#checkAtMs) {
      void this.#recheck();
    }
  }

  close(): void {
    this.#closed = true;
    for (const socket of this.#sockets) socket.close();
  }

  async #recheck(): Promise<void> {
    this.#checkAtMs = Infinity;
    const hosts = await resolveAll(this.#address.host).catch(() => this.#target?.hosts);
    const nowMs = performance.now();
    this.#checkAtMs = nowMs + RECHECK_MS;
    if (!hosts || this.#closed || this.#working) return;
    const target = { hosts, keys: this.#options.keys?.() };
    const changed = !isDeepStrictEqual(target, this.#target);
    // ZeroMQ gives up for good on a server that refused its key, or sent it too large a frame.
    if (!changed && nowMs - this.#workedAtMs < REDIAL_MS) return;
    this.#redials = changed ? 0 : this.#redials + 1;
    this.#dial(target);
  }

  /** One socket for each key that the server may have. A host's addresses take turns. */
  #dial(target: Target): void {
    const { hosts, keys } = target;
    const { onFrame } = this.#options;
    const host = hosts[this.#redials % hosts.length] ?? this.#address.host;
    const reconnect = { reconnectInterval: 50, reconnectMaxInterval: 500, connectTimeout: 3000 };
    const limits = { maxMessageSize: MAX_PEER_FRAME_BYTES, receiveHighWaterMark: 1024 };
    const curves = keys?.serverKeys.map((curveServerKey) => {
      return { curveServerKey, curvePublicKey: keys.publicKey, curveSecretKey: keys.secretKey };
    });
    for (const socket of this.#sockets) socket.close();
    this.#target = target;
    this.#workedAtMs = performance.now();
    this.#sockets = (curves ?? [{}]).map((curve) => {
      const socket = new Dealer({
        ...SOCKET_OPTIONS,
        ...reconnect,
        ...limits,
        ...curve,
        immediate: true,
        ipv6: isIPv6(host),
      });
      socket.connect(`tcp://${formatAddress({ host, port: this.#address.port })}`);
      if (onFrame) void receiveAll(socket, ([bytes]) => bytes && onFrame(bytes));
      return socket;
    });
  }
}
