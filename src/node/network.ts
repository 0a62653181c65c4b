import { parseAddress } from "../common/address.js";
import { findNode } from "../config/load.js";
import type { Config } from "../config/types.js";
import { Guard } from "../security/guard.js";
import { MAX_CLIENT_FRAME_BYTES } from "../transport/client-frame.js";
import { Dialer } from "../transport/dialer.js";
import type { Contact } from "../transport/peer-frame.js";
import { Listener, MAX_PEER_FRAME_BYTES } from "../transport/sockets.js";
import type { Logger } from "./types.js";

const MAX_DIALERS = 2048;

type Listeners = Readonly<Record<"lan" | "wan" | "client", Listener>>;

/** A node's sockets. It dials every other node from the start, so that a new speaker need not connect first. */
export class Network {
  readonly listeners: Listeners;
  readonly guard: Guard | undefined;
  onLost: (node: Contact) => void = () => {};
  readonly #config: Config;
  readonly #self: Contact;
  /** By node. `address` is the decided one, which a dialer uses if the file has none. */
  readonly #lines = new Map<string, { readonly address: string; readonly dialer: Dialer | undefined }>();
  #closed = false;

  static async open(config: Config, self: Contact, logger: Logger): Promise<Network> {
    const own = findNode(config, self.node);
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
      return new Network({ lan, wan, client }, guard, config, self);
    } catch (error) {
      for (const socket of [...bound, guard]) socket?.close();
      throw error;
    }
  }

  private constructor(listeners: Listeners, guard: Guard | undefined, config: Config, self: Contact) {
    this.listeners = listeners;
    this.guard = guard;
    this.#config = config;
    this.#self = self;
  }

  /** Keeps connections to these nodes, and closes the rest. */
  connect(nodes: readonly Contact[]): void {
    const names = new Set(nodes.map(({ node }) => node));
    for (const [node, { dialer }] of this.#lines) {
      if (names.has(node)) continue;
      dialer?.close();
      this.#lines.delete(node);
    }
    for (const node of nodes) this.#dialerFor(node);
  }

  send(to: Contact, bytes: Uint8Array): void {
    this.#dialerFor(to)?.send(bytes);
  }

  close(): void {
    this.#closed = true;
    this.connect([]);
    for (const socket of [...Object.values(this.listeners), this.guard]) socket?.close();
  }

  #dialerFor(to: Contact): Dialer | undefined {
    const line = this.#lines.get(to.node);
    if (line && (line.address === to.address || !to.address)) return line.dialer;
    if (this.#closed || to.node === this.#self.node || this.#lines.size >= MAX_DIALERS) return undefined;
    const inFile = this.#config.sites.find(({ name }) => name === to.site)?.nodes.find(({ name }) => name === to.node);
    const address = inFile?.[to.site === this.#self.site ? "lan" : "wan"] ?? parseAddress(to.address);
    const { guard } = this;
    const options = { keys: guard && (() => guard.dialling(to.node)), onLost: () => this.onLost(to) };
    if (!inFile) line?.dialer?.close();
    const dialer = (inFile && line?.dialer) || (address && new Dialer(address, options));
    this.#lines.set(to.node, { address: to.address, dialer });
    return dialer;
  }
}
