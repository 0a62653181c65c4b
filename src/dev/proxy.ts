import { once } from "node:events";
import { connect, createServer, type Server, type Socket } from "node:net";
import { KiB, MiB } from "../common/units.js";
import type { Wire } from "./wire.js";

const MAX_HELD_BYTES = 16 * MiB;
/** What may queue for a capped link, besides what is in flight on it. */
const WIRE_QUEUE_BYTES = 128 * KiB;

export interface LinkOptions {
  /** Caps the bandwidth towards the target and back. */
  readonly wires?: { readonly out: Wire; readonly back: Wire } | undefined;
  /** For a proxy that many senders share: reads what a connection sends until it can tell that connection's delay. */
  readonly oneWayMsOf?: (chunk: Buffer) => number | undefined;
}

/** A TCP proxy on loopback that plays one link of a network: it delays, caps the bandwidth, and can be cut. */
export class LinkProxy {
  isCut = false;
  /** How much it has passed on. */
  bytes = 0;
  /** A further delay, asked for each chunk. Chunks keep their order. */
  extraMs = () => 0;
  readonly #server: Server;
  readonly #sockets = new Set<Socket>();
  #cutAtBytes = Infinity;

  static async open(port: number, targetPort: number, oneWayMs: number, options: LinkOptions = {}): Promise<LinkProxy> {
    const proxy = new LinkProxy(targetPort, oneWayMs, options);
    await once(proxy.#server.listen(port, "127.0.0.1"), "listening");
    return proxy;
  }

  private constructor(targetPort: number, oneWayMs: number, { wires, oneWayMsOf }: LinkOptions) {
    this.#server = createServer({ noDelay: true }, (near) => {
      const far = connect({ host: "127.0.0.1", port: targetPort, noDelay: true });
      let ownMs: number | undefined;
      if (oneWayMsOf) {
        near.on("data", (chunk) => {
          ownMs ??= oneWayMsOf(chunk);
        });
      }
      this.#forward(near, far, () => ownMs ?? oneWayMs, wires?.out);
      this.#forward(far, near, () => ownMs ?? oneWayMs, wires?.back);
    });
  }

  /** Swallows all traffic without a word, as a partition does. */
  cut(): void {
    this.isCut = true;
  }

  cutAfter(bytes: number): void {
    this.#cutAtBytes = this.bytes + bytes;
  }

  heal(): void {
    // The connections have lost bytes, so they must start again.
    if (this.isCut) for (const socket of this.#sockets) socket.destroy();
    this.isCut = false;
    this.#cutAtBytes = Infinity;
  }

  close(): void {
    this.#server.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  #forward(from: Socket, to: Socket, oneWayMs: () => number, wire: Wire | undefined): void {
    const held: { readonly dueAtMs: number; readonly chunk: Buffer | undefined }[] = [];
    let heldBytes = 0;
    const maxHeldBytes = wire ? wire.bytesPerMs * oneWayMs() + WIRE_QUEUE_BYTES : MAX_HELD_BYTES;
    const regulate = () => (heldBytes + to.writableLength > maxHeldBytes ? from.pause() : from.resume());
    const release = () => {
      for (let next = held[0]; next && next.dueAtMs <= performance.now(); next = held[0]) {
        held.shift();
        heldBytes -= next.chunk?.length ?? 0;
        if (next.chunk) to.write(next.chunk);
        else to.destroySoon();
      }
      if (held[0]) setTimeout(release, held[0].dueAtMs - performance.now()).unref();
      regulate();
    };
    const hold = (chunk: Buffer | undefined) => {
      this.isCut ||= this.bytes >= this.#cutAtBytes;
      if (this.isCut) return;
      this.bytes += chunk?.length ?? 0;
      heldBytes += chunk?.length ?? 0;
      const leftAtMs = wire?.transmit(chunk?.length ?? 0, performance.now()) ?? performance.now();
      if (held.push({ dueAtMs: leftAtMs + oneWayMs() + this.extraMs(), chunk }) === 1) release();
      else regulate();
    };
    this.#sockets.add(from);
    to.on("drain", regulate);
    from.on("data", hold);
    from.on("error", () => from.destroy());
    from.on("close", () => {
      this.#sockets.delete(from);
      hold(undefined);
    });
  }
}
