import { isIPv6 } from "node:net";
import { Dealer } from "zeromq";
import { type Address, formatAddress } from "../common/address.js";
import { requireSpareFiles, sharedContext } from "./context.js";
import { ignore, MAX_PEER_FRAME_BYTES, receiveAll, SOCKET_OPTIONS } from "./sockets.js";

const PROBE_MS = 1500;
/** Where the listener sends frames, they are proof enough, and it is probed only after this long without one. */
const QUIET_MS = 2000;
/** A quarter of a link of 0.5 Mbit/s. */
const SLOWEST_BYTES_PER_MS = 16;

export interface KeyPair {
  readonly publicKey: string;
  readonly secretKey: string;
}

export interface DialKeys extends KeyPair {
  /** The server has one of these. There are two while keys rotate. */
  readonly serverKeys: readonly string[];
}

export interface ProbeOptions {
  /** The name of the listener that is meant, or empty while any will do. */
  readonly addressee: () => string;
  /** The frame that a probe rides on. A release that knows no probes sees only this, and must ignore it. */
  readonly emptyFrame: Uint8Array;
  /** Returns whether the frame shows that the intended listener is there. */
  readonly onFrame?: (bytes: Buffer) => boolean;
  /** Called when a send finds the connection gone. After the death of a process, that is long before any time-out. */
  readonly onLost?: () => void;
}

/**
 * A socket to one IP address that finds out who hears it. A message is a frame and the addressee's name. A probe adds
 * the count of bytes sent, and the listener answers with its own name and that count. ZeroMQ's heartbeats would not
 * say who answers, and can abort the process.
 */
export class ProbedSocket {
  readonly host: string;
  readonly keys: DialKeys | undefined;
  readonly dialledAtMs: number;
  /** When the intended listener was last known to hear this socket. */
  heardAtMs = -Infinity;
  /** When the socket began to take frames; Infinity while it does not. */
  connectedAtMs = Infinity;
  /** Another listener than the intended one has answered. */
  isMisdirected = false;
  /** Whether there is reason to expect an answer. Earlier releases answer no probes. */
  expectsAnswers = false;

  readonly #options: ProbeOptions;
  readonly #nowMs: () => number;
  /** One for each key that the server may have. */
  readonly #dealers: Dealer[] = [];
  /** Asking a socket whether it is writable costs as much as a send, so it is trusted until it refuses one. */
  #working: Dealer | undefined;
  #sentBytes = 0;
  #confirmed = { bytes: 0, atMs: 0 };
  /** The count in the first probe since the last confirmation. */
  #awaitedBytes: number | undefined;
  #probedAtMs = -Infinity;

  /** Throws if the process has too many open files. */
  constructor(address: Address, keys: DialKeys | undefined, options: ProbeOptions, nowMs: () => number) {
    this.host = address.host;
    this.keys = keys;
    this.dialledAtMs = nowMs();
    this.#options = options;
    this.#nowMs = nowMs;
    const curves = keys?.serverKeys.map((curveServerKey) => {
      return { curveServerKey, curvePublicKey: keys.publicKey, curveSecretKey: keys.secretKey };
    });
    requireSpareFiles();
    try {
      for (const curve of curves ?? [{}]) this.#dial(address, curve);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  get isConnected(): boolean {
    return this.#working !== undefined;
  }

  /** Asks the socket itself, which costs as much as a send. */
  get isWritable(): boolean {
    return this.#dealers.some((dealer) => dealer.writable);
  }

  /** Sends a frame, or drops it if the connection is down or full. */
  send(bytes: Uint8Array): void {
    const dealer = this.#writable();
    if (!dealer) return;
    const addressee = this.#options.addressee();
    this.#sentBytes += bytes.length;
    if (this.#options.onFrame) this.expectsAnswers = true;
    dealer.send(addressee ? [bytes, addressee] : bytes).catch(this.#onRefusal);
  }

  /** Sends a probe, if one is due. */
  probe(): void {
    const nowMs = this.#nowMs();
    const { onFrame, emptyFrame, addressee } = this.#options;
    if (nowMs - this.#probedAtMs < PROBE_MS || (onFrame && nowMs - this.heardAtMs < QUIET_MS)) return;
    const dealer = this.#writable();
    if (!dealer) return;
    this.#probedAtMs = nowMs;
    this.#sentBytes += emptyFrame.length;
    this.#awaitedBytes ??= this.#sentBytes;
    dealer.send([emptyFrame, addressee(), String(this.#sentBytes)]).catch(this.#onRefusal);
  }

  /** Reads the answers to probes. A socket that gets nothing else does not wait for them, as that slows each send. */
  async poll(): Promise<void> {
    if (this.#options.onFrame || this.#awaitedBytes === undefined) return;
    for (const dealer of this.#dealers) {
      for (let count = 0; count < 64 && !dealer.closed && dealer.readable; count++) {
        await dealer.receive().then((parts) => this.#receive(parts), ignore);
      }
    }
  }

  close(): void {
    this.#working = undefined;
    for (const dealer of this.#dealers.splice(0)) dealer.close();
  }

  #dial(address: Address, curve: object): void {
    const dealer = new Dealer({
      ...SOCKET_OPTIONS,
      ...curve,
      context: sharedContext(),
      reconnectInterval: 50,
      reconnectMaxInterval: 500,
      connectTimeout: 3000,
      maxMessageSize: MAX_PEER_FRAME_BYTES,
      receiveHighWaterMark: 1024,
      immediate: true,
      ipv6: isIPv6(address.host),
    });
    this.#dealers.push(dealer);
    dealer.connect(`tcp://${formatAddress(address)}`);
    if (this.#options.onFrame) void receiveAll(dealer, (parts) => this.#receive(parts));
  }

  #writable(): Dealer | undefined {
    if (this.#working) return this.#working;
    this.#working = this.#dealers.find((dealer) => dealer.writable);
    if (this.#working) this.connectedAtMs = this.#nowMs();
    return this.#working;
  }

  readonly #onRefusal = () => {
    if (!this.#working) return;
    this.#working = undefined;
    this.connectedAtMs = Infinity;
    this.#options.onLost?.();
  };

  #receive([first, count]: Buffer[]): void {
    if (first && count) this.#takeAnswer(first.toString(), Number(count.toString()));
    else if (first && this.#options.onFrame?.(first)) this.#hear();
  }

  #takeAnswer(name: string, bytes: number): void {
    const addressee = this.#options.addressee();
    const nowMs = this.#nowMs();
    if (addressee && name !== addressee) {
      this.isMisdirected = true;
    } else if (bytes > this.#confirmed.bytes) {
      this.#confirmed = { bytes, atMs: nowMs };
      this.#awaitedBytes = undefined;
      this.#hear();
    } else {
      // A repeated answer shows only that the way back works. It counts while the probe may still be on its way.
      const aheadBytes = (this.#awaitedBytes ?? 0) - this.#confirmed.bytes;
      if (nowMs - this.#confirmed.atMs < aheadBytes / SLOWEST_BYTES_PER_MS) this.#hear();
    }
  }

  #hear(): void {
    this.heardAtMs = this.#nowMs();
    this.isMisdirected = false;
    this.expectsAnswers = true;
  }
}
