import type { Logger } from "pino";
import { at } from "../common/assert.js";
import { findNode } from "../config/load.js";
import type { Config } from "../config/types.js";
import { Guard } from "../security/guard.js";
import type { Charter, Seat } from "../site/charter.js";
import { MAX_CLIENT_FRAME_BYTES } from "../transport/client-frame.js";
import { Dialer } from "../transport/dialer.js";
import { Listener, MAX_PEER_FRAME_BYTES } from "../transport/sockets.js";

type Listeners = Readonly<Record<"lan" | "wan" | "client", Listener>>;

/** A node's sockets. It dials every other node from the start, so that a new speaker need not connect first. */
export class Network {
  readonly listeners: Listeners;
  readonly guard: Guard | undefined;
  onLost: (seat: Seat) => void = () => {};
  readonly #dialers: readonly (readonly (Dialer | undefined)[])[];

  static async open(config: Config, charter: Charter, seat: Seat, logger: Logger): Promise<Network> {
    const own = findNode(config, at(at(charter.sites, seat.site).nodes, seat.node));
    const { directory } = config.security;
    const guard = directory ? await Guard.open(directory, own.name, logger) : undefined;
    const bound: Listener[] = [];
    const bind = async (port: keyof Listeners, maxFrameBytes: number) => {
      const listener = await Listener.bind(port, own.bind[port] ?? own[port], {
        maxFrameBytes,
        curve: guard?.listening(port),
      });
      bound.push(listener);
      return listener;
    };
    try {
      const lan = await bind("lan", MAX_PEER_FRAME_BYTES);
      const wan = await bind("wan", MAX_PEER_FRAME_BYTES);
      const client = await bind("client", MAX_CLIENT_FRAME_BYTES);
      return new Network({ lan, wan, client }, guard, config, charter, seat);
    } catch (error) {
      for (const socket of [...bound, guard]) socket?.close();
      throw error;
    }
  }

  private constructor(listeners: Listeners, guard: Guard | undefined, config: Config, charter: Charter, seat: Seat) {
    this.listeners = listeners;
    this.guard = guard;
    this.#dialers = charter.sites.map(({ nodes }, site) =>
      nodes.map((name, node) => {
        if (site === seat.site && node === seat.node) return undefined;
        const address = findNode(config, name)[site === seat.site ? "lan" : "wan"];
        return new Dialer(address, {
          keys: guard && (() => guard.dialling(name)),
          onLost: () => this.onLost({ site, node }),
        });
      }),
    );
  }

  send({ site, node }: Seat, bytes: Uint8Array): void {
    at(this.#dialers, site)[node]?.send(bytes);
  }

  close(): void {
    for (const socket of [...Object.values(this.listeners), ...this.#dialers.flat(), this.guard]) socket?.close();
  }
}
