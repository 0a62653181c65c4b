import { parseAddress } from "../common/address.js";
import { findNode } from "../config/load.js";
import type { Config } from "../config/types.js";
import { Guard } from "../security/guard.js";
import { MAX_CLIENT_FRAME_BYTES } from "../transport/client-frame.js";
import { codecs } from "../transport/codecs.js";
import { Dialer } from "../transport/dialer.js";
import { encodeFrame } from "../transport/envelope.js";
import { Listener } from "../transport/listener.js";
import { type Contact, keyOf } from "../transport/peer-frame.js";
import { MAX_PEER_FRAME_BYTES } from "../transport/sockets.js";
import type { Logger } from "./types.js";

const MAX_DIALERS = 2048;
const LOG_INTERVAL_MS = 5000;
/** Time for a revoked client to be told why, before it loses its connection. Its token is refused meanwhile. */
const CLIENT_NOTICE_MS = 2000;
/** A site's nodes do not die in the same instant, and their last frames may arrive after their connections have closed. */
const SITE_CHECK_MS = 500;
const NOTHING = new Uint8Array();

type Listeners = Readonly<Record<"lan" | "wan" | "client", Listener>>;

interface Line {
  readonly site: string;
  readonly address: string;
  readonly dialer: Dialer | undefined;
}

/** A node's sockets. It dials every other node from the start, so that a new speaker need not connect first. */
export class Network {
  readonly listeners: Listeners;
  readonly guard: Guard | undefined;
  onLost: (node: Contact) => void = () => {};
  /** Called, perhaps several times, once the connections to all nodes of another site have closed. */
  onSiteLost: (site: string, sinceMs: number) => void = () => {};
  readonly #config: Config;
  readonly #self: Contact;
  /** By site and node. `address` is the decided one, which a dialer uses if the file has none. */
  readonly #lines = new Map<string, Line>();
  /** By site: when a connection to one of its nodes last closed. */
  readonly #lostAtMs = new Map<string, number>();
  readonly #logger: Logger;
  /** A part of a snapshot that nobody asked for. */
  readonly #emptyFrame: Uint8Array;
  #loggedAtMs = -Infinity;
  #closed = false;

  static async open(config: Config, self: Contact, logger: Logger): Promise<Network> {
    const own = findNode(config, self.node);
    const { directory } = config.security;
    const guard = directory ? await Guard.open(directory, own.name, logger) : undefined;
    const bound: Listener[] = [];
    const bind = async (port: keyof Listeners, maxFrameBytes: number) => {
      const listener = await Listener.bind(port, own.bind[port] ?? own[port], {
        // Any node of its site will do for a client.
        name: `${config.cluster}/${port === "client" ? self.site : self.node}`,
        maxFrameBytes,
        repeatsAnswers: port !== "client",
        curve: guard?.listening(port),
      });
      bound.push(listener);
      return listener;
    };
    try {
      const lan = await bind("lan", MAX_PEER_FRAME_BYTES);
      const wan = await bind("wan", MAX_PEER_FRAME_BYTES);
      const client = await bind("client", MAX_CLIENT_FRAME_BYTES);
      return new Network({ lan, wan, client }, guard, config, self, logger);
    } catch (error) {
      await Promise.all([...bound, guard].map((socket) => socket?.close()));
      throw error;
    }
  }

  private constructor(listeners: Listeners, guard: Guard | undefined, config: Config, self: Contact, logger: Logger) {
    this.listeners = listeners;
    this.guard = guard;
    this.#config = config;
    this.#self = self;
    this.#logger = logger;
    const { site, node } = self;
    this.#emptyFrame = encodeFrame(codecs.peerFrame, {
      cluster: NOTHING,
      site,
      node,
      chunk: { id: 0, after: NOTHING },
    });
    if (guard) guard.onRevoked = (kind) => this.#disconnect(kind);
  }

  /** Keeps connections to these nodes, and closes the rest. */
  connect(nodes: readonly Contact[]): void {
    const wanted = new Set(nodes.map(keyOf));
    for (const [key, { dialer }] of this.#lines) {
      if (wanted.has(key)) continue;
      dialer?.close();
      this.#lines.delete(key);
    }
    for (const node of nodes) this.#dialerFor(node);
  }

  send(to: Contact, bytes: Uint8Array): void {
    const dialer = this.#dialerFor(to);
    dialer?.send(bytes);
    if (!dialer?.isConnected && performance.now() < (this.#lostAtMs.get(to.site) ?? -Infinity) + SITE_CHECK_MS)
      queueMicrotask(() => this.#checkSite(to.site));
  }

  /** Sends and receives nothing from now on, and resolves when the ports are free. */
  async close(): Promise<void> {
    this.#closed = true;
    this.connect([]);
    await Promise.all([...Object.values(this.listeners), this.guard].map((socket) => socket?.close()));
  }

  #lose(node: Contact): void {
    this.onLost(node);
    if (node.site === this.#self.site) return;
    this.#lostAtMs.set(node.site, performance.now());
    this.#checkSite(node.site);
  }

  #checkSite(site: string): void {
    const lines = [...this.#lines.values()].filter((line) => line.site === site);
    if (!this.#closed && !lines.some(({ dialer }) => dialer?.isWritable))
      this.onSiteLost(site, this.#lostAtMs.get(site) ?? 0);
  }

  #disconnect(kind: "nodes" | "clients"): void {
    const { lan, wan, client } = this.listeners;
    this.#logger.info({ kind }, "closing connections, as a key was revoked");
    if (kind === "clients") {
      setTimeout(() => client.disconnectAll(), CLIENT_NOTICE_MS).unref();
      return;
    }
    lan.disconnectAll();
    wan.disconnectAll();
    for (const { dialer } of this.#lines.values()) dialer?.dropRevoked();
  }

  #logFailure(peer: string, reason: string): void {
    if (performance.now() - this.#loggedAtMs < LOG_INTERVAL_MS) return;
    this.#loggedAtMs = performance.now();
    this.#logger.error({ peer, reason }, "cannot open a socket");
  }

  #dialerFor(to: Contact): Dialer | undefined {
    const key = keyOf(to);
    const line = this.#lines.get(key);
    if (line && (line.address === to.address || !to.address)) return line.dialer;
    if (this.#closed || key === keyOf(this.#self) || this.#lines.size >= MAX_DIALERS) return undefined;
    const inFile = this.#config.sites.find(({ name }) => name === to.site)?.nodes.find(({ name }) => name === to.node);
    const address = inFile?.[to.site === this.#self.site ? "lan" : "wan"] ?? parseAddress(to.address);
    const { guard } = this;
    const addressee = `${this.#config.cluster}/${to.node}`;
    const options = {
      addressee: () => addressee,
      emptyFrame: this.#emptyFrame,
      keys: guard && (() => guard.dialling(to.node)),
      onLost: () => this.#lose(to),
      onError: (reason: string) => this.#logFailure(to.node, reason),
    };
    if (!inFile) line?.dialer?.close();
    const dialer = (inFile && line?.dialer) || (address && new Dialer(address, options));
    this.#lines.set(key, { site: to.site, address: to.address, dialer });
    return dialer;
  }
}
