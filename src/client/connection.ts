import { type Address, formatAddress, parseAddress } from "../common/address.js";
import { type Clock, REAL_CLOCK } from "../common/clock.js";
import type { Credentials } from "../security/credentials.js";
import type { ClientFrame, Failure, NodeFrame, Pong } from "../transport/client-frame.js";
import { codecs } from "../transport/codecs.js";
import { Dialer, type DialOptions } from "../transport/dialer.js";
import { decodeFrame, encodeFrame, MalformedError } from "../transport/envelope.js";

/** After this much silence the other nodes are asked too, and after twice as much one of them takes over. */
const DOUBT_MS = 120;
const HASTY_DOUBT_MS = 25;
/** Any frame shows that a node is alive, but only a pong says how it is doing. */
const REFRESH_MS = 500;
/** A pong counts for this long. */
const FRESH_MS = 3000;
const MAX_LEARNED = 32;
const BYE = encodeFrame(codecs.clientFrame, { bye: true });

interface Peer {
  readonly address: string;
  /** Whether a node named it, and not the user. */
  readonly learned: boolean;
  readonly dialer: ReturnType<Transport["dial"]>;
  /** Its connection closed, and it has not been heard since. */
  lost: boolean;
  pong: Pong | undefined;
  heardAtMs: number;
  pingedAtMs: number;
  /** When the oldest unanswered ping was sent. */
  waitingSinceMs: number;
}

export interface ConnectionEvents {
  frame(frame: NodeFrame): void;
  /** What was sent before this may be lost. */
  attached(): void;
  /** A node will have nothing to do with this client. */
  refused(failure: Failure): void;
}

/** A client's way to its site. */
export interface Line {
  /** What the attached node last said of itself, unless that is stale. */
  readonly pong: Pong | undefined;
  /** What to tell the user if there is no `pong`. */
  readonly complaint: string;
  send(frame: ClientFrame): void;
  /** Called often. The attached node is pinged if it has been silent for `silenceMs`. */
  tick(silenceMs: number): void;
  close(): void;
}

/** A connection's time and sockets: real in a program, virtual in the simulator. */
export interface Transport {
  readonly clock: Clock;
  dial(address: Address, options: DialOptions): Pick<Dialer, "send" | "close">;
}

const SOCKETS: Transport = { clock: REAL_CLOCK, dial: (address, options) => new Dialer(address, options) };

const merit = (pong: Pong | undefined) => (pong?.ready ? 2 - Number(pong.lagging) : 0);

/** Keeps a client attached to one working node of its site. */
export class Connection implements Line {
  complaint: string;

  #peers: readonly Peer[];
  readonly #events: ConnectionEvents;
  readonly #credentials: Credentials | undefined;
  readonly #transport: Transport;
  #current: Peer;
  #home: Pong | undefined;
  #clusterId: string | undefined;
  /** The pong with the latest word on the nodes of the site. */
  #latest: Pong | undefined;
  /** A node's word that the credentials are revoked, unless one has accepted them since. */
  #denial: Failure | undefined;
  #tickedAtMs: number;

  constructor(
    first: Address,
    others: readonly Address[],
    credentials: Credentials | undefined,
    events: ConnectionEvents,
    transport = SOCKETS,
  ) {
    this.#transport = transport;
    this.#tickedAtMs = transport.clock.nowMs();
    this.#events = events;
    this.#credentials = credentials;
    this.#current = this.#dial(first, false);
    this.#peers = [this.#current, ...others.map((address) => this.#dial(address, false))];
    this.complaint = `no node answered at ${[first, ...others].map(formatAddress).join(", ")}`;
    this.complaint += credentials ? ", or none accepts these credentials" : "; a secured cluster needs credentials";
  }

  get pong(): Pong | undefined {
    return this.#transport.clock.nowMs() - this.#current.heardAtMs < FRESH_MS ? this.#current.pong : undefined;
  }

  send(frame: ClientFrame): void {
    this.#sendTo(this.#current, { ...frame, clusterId: this.#clusterId });
  }

  tick(silenceMs: number): void {
    const nowMs = this.#transport.clock.nowMs();
    // After a stall of this process, answers may be waiting unread.
    const stalled = nowMs - this.#tickedAtMs > this.#doubtMs;
    this.#tickedAtMs = nowMs;
    const current = this.#current;
    if (stalled && current.waitingSinceMs < nowMs) current.waitingSinceMs = nowMs - this.#doubtMs;
    const inDoubt = current.lost || nowMs - current.waitingSinceMs >= this.#doubtMs || current.pong?.ready === false;
    const isSilent = !current.pong || nowMs - Math.max(current.heardAtMs, current.pingedAtMs) >= silenceMs;
    for (const peer of inDoubt || current.pong?.lagging ? this.#peers : [current]) {
      if (inDoubt || nowMs - peer.pingedAtMs >= REFRESH_MS || (peer === current && isSilent)) this.#ping(peer, nowMs);
    }
    // A revoked key soon loses its connections, and then no node can say so again.
    if (this.#denial && !this.pong) this.#events.refused(this.#denial);
  }

  close(): void {
    for (const peer of this.#peers) {
      if (peer.pong) this.#sendTo(peer, { bye: true });
      peer.dialer.close();
    }
  }

  /** Every node is dialled from the start, so that a move need not wait for a connection. */
  #dial(address: Address, learned: boolean): Peer {
    const credentials = this.#credentials;
    const dialer = this.#transport.dial(address, {
      addressee: () => (this.#home ? `${this.#home.cluster}/${this.#home.site}` : ""),
      emptyFrame: BYE,
      keys: credentials && (() => credentials.reload()),
      onFrame: (bytes) => this.#receive(peer, bytes),
      onLost: () => this.#lost(peer),
      onError: (message) => {
        this.complaint = message;
        if (!this.#home) this.#events.refused({ code: "OVERLOADED", message });
      },
    });
    const times = { heardAtMs: -Infinity, pingedAtMs: -Infinity, waitingSinceMs: Infinity };
    const peer: Peer = { address: formatAddress(address), learned, dialer, pong: undefined, lost: false, ...times };
    return peer;
  }

  /** The user's list may be narrow on purpose, so it is only added to once the site's nodes change. */
  #learn(pong: Pong): void {
    const last = this.#latest;
    if (last?.era === pong.era ? pong.epoch <= last.epoch : last && !pong.ready) return;
    this.#latest = pong;
    if (!last) return;
    const stays = (peer: Peer) => !peer.learned || peer === this.#current || pong.endpoints.includes(peer.address);
    for (const peer of this.#peers) if (!stays(peer)) peer.dialer.close();
    const fresh = pong.endpoints.filter((endpoint) => !this.#peers.some(({ address }) => address === endpoint));
    const addresses = fresh.slice(0, MAX_LEARNED).flatMap((endpoint) => parseAddress(endpoint) ?? []);
    this.#peers = [...this.#peers.filter(stays), ...addresses.map((address) => this.#dial(address, true))];
  }

  get #doubtMs(): number {
    return this.#home?.hasty ? HASTY_DOUBT_MS : DOUBT_MS;
  }

  #ping(peer: Peer, nowMs: number): void {
    peer.pingedAtMs = nowMs;
    peer.waitingSinceMs = Math.min(peer.waitingSinceMs, nowMs);
    this.#sendTo(peer, { ping: true });
  }

  #sendTo(peer: Peer, frame: ClientFrame): void {
    peer.dialer.send(encodeFrame(codecs.clientFrame, { ...frame, token: this.#credentials?.token }));
  }

  #lost(peer: Peer): void {
    peer.lost = true;
    if (peer === this.#current) this.tick(0);
  }

  /** Returns whether the frame was of use. */
  #receive(peer: Peer, bytes: Buffer): boolean {
    const frame = this.#decode(bytes);
    if (!frame) return false;
    const { pong } = frame;
    this.#home ??= pong ?? undefined;
    // Only its own site can tell that a request is a repeat.
    if (pong && (pong.cluster !== this.#home?.cluster || pong.site !== this.#home.site)) return false;
    this.#denial = undefined;
    this.#clusterId ||= pong?.clusterId;
    if (pong) this.#learn(pong);

    const nowMs = this.#transport.clock.nowMs();
    const silent = (each: Peer) => !each.pong || each.lost || nowMs - each.waitingSinceMs >= 2 * this.#doubtMs;
    const current = this.#current;
    const recovered = peer === current && (silent(peer) || (pong?.ready && !peer.pong?.ready));
    const better = peer !== current && pong && (silent(current) || merit(pong) > merit(current.pong));
    peer.pong = pong ?? peer.pong;
    peer.lost = false;
    peer.heardAtMs = nowMs;
    peer.waitingSinceMs = Infinity;
    if (better) this.#current = peer;
    if (better || recovered) this.#events.attached();
    this.#events.frame(frame);
    return true;
  }

  #decode(bytes: Buffer): NodeFrame | undefined {
    try {
      const frame = decodeFrame(codecs.nodeFrame, bytes);
      if (!frame.failure) return frame;
      this.complaint = `a node refused the client: ${frame.failure.message}`;
      if (frame.failure.code === "PERMISSION_DENIED") this.#denial = frame.failure;
      this.#events.refused(frame.failure);
    } catch (error) {
      if (!(error instanceof MalformedError)) throw error;
      this.complaint = `a node's answer was unusable: ${error.message}`;
    }
    return undefined;
  }
}
