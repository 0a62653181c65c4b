import { type Address, formatAddress } from "../common/address.js";
import type { Credentials } from "../security/credentials.js";
import type { ClientFrame, Failure, NodeFrame, Pong } from "../transport/client-frame.js";
import { codecs } from "../transport/codecs.js";
import { Dialer } from "../transport/dialer.js";
import { decodeFrame, encodeFrame, MalformedError } from "../transport/envelope.js";

/** After this much silence the other nodes are asked too, and after twice as much one of them takes over. */
const DOUBT_MS = 120;
/** A pong counts for this long. */
const FRESH_MS = 3000;

interface Peer {
  readonly dialer: Dialer;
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
  /** Called often. `pingMs` is how closely to watch the attached node. */
  tick(pingMs: number): void;
  close(): void;
}

/** Keeps a client attached to one working node of its site. */
export class Connection implements Line {
  complaint: string;

  readonly #peers: readonly Peer[];
  readonly #events: ConnectionEvents;
  readonly #credentials: Credentials | undefined;
  #current: Peer;
  #home: Pong | undefined;
  #tickedAtMs = performance.now();

  constructor(
    first: Address,
    others: readonly Address[],
    credentials: Credentials | undefined,
    events: ConnectionEvents,
  ) {
    const keys = credentials && (() => credentials.reload());
    // Every node is dialled from the start, so that a move need not wait for a connection.
    const peer = (address: Address): Peer => {
      const dialer = new Dialer(address, {
        keys,
        onFrame: (bytes) => this.#receive(made, bytes),
        onLost: () => this.#lost(made),
      });
      const made = {
        dialer,
        pong: undefined,
        lost: false,
        heardAtMs: -Infinity,
        pingedAtMs: -Infinity,
        waitingSinceMs: Infinity,
      };
      return made;
    };
    this.#current = peer(first);
    this.#peers = [this.#current, ...others.map(peer)];
    this.#events = events;
    this.#credentials = credentials;
    this.complaint = `no node answered at ${[first, ...others].map(formatAddress).join(", ")}`;
    this.complaint += credentials ? ", or none accepts these credentials" : "; a secured cluster needs credentials";
  }

  get pong(): Pong | undefined {
    return performance.now() - this.#current.heardAtMs < FRESH_MS ? this.#current.pong : undefined;
  }

  send(frame: ClientFrame): void {
    this.#sendTo(this.#current, frame);
  }

  tick(pingMs: number): void {
    const nowMs = performance.now();
    // After a stall of this process, answers may be waiting unread.
    const stalled = nowMs - this.#tickedAtMs > DOUBT_MS;
    this.#tickedAtMs = nowMs;
    const current = this.#current;
    if (stalled && current.waitingSinceMs < nowMs) current.waitingSinceMs = nowMs - DOUBT_MS;
    const inDoubt = current.lost || nowMs - current.waitingSinceMs >= DOUBT_MS || current.pong?.ready === false;
    for (const peer of inDoubt ? this.#peers : [current]) {
      if (!inDoubt && peer.pong && nowMs - peer.pingedAtMs < pingMs) continue;
      peer.pingedAtMs = nowMs;
      peer.waitingSinceMs = Math.min(peer.waitingSinceMs, nowMs);
      this.#sendTo(peer, { ping: true });
    }
  }

  close(): void {
    for (const peer of this.#peers) {
      if (peer.pong) this.#sendTo(peer, { bye: true });
      peer.dialer.close();
    }
  }

  #sendTo(peer: Peer, frame: ClientFrame): void {
    peer.dialer.send(encodeFrame(codecs.clientFrame, { ...frame, token: this.#credentials?.token }));
  }

  #lost(peer: Peer): void {
    peer.lost = true;
    if (peer === this.#current) this.tick(0);
  }

  #receive(peer: Peer, bytes: Buffer): void {
    const frame = this.#decode(bytes);
    if (!frame) return;
    const { pong } = frame;
    this.#home ??= pong ?? undefined;
    // Only its own site can tell that a request is a repeat.
    if (pong && (pong.cluster !== this.#home?.cluster || pong.site !== this.#home.site)) return;

    const nowMs = performance.now();
    const silent = (each: Peer) => !each.pong || each.lost || nowMs - each.waitingSinceMs >= 2 * DOUBT_MS;
    const current = this.#current;
    const recovered = peer === current && (silent(peer) || (pong?.ready && !peer.pong?.ready));
    const better = peer !== current && pong && (silent(current) || (pong.ready && !current.pong?.ready));
    peer.pong = pong ?? peer.pong;
    peer.lost = false;
    peer.heardAtMs = nowMs;
    peer.waitingSinceMs = Infinity;
    if (better) this.#current = peer;
    if (better || recovered) this.#events.attached();
    this.#events.frame(frame);
  }

  #decode(bytes: Buffer): NodeFrame | undefined {
    try {
      const frame = decodeFrame(codecs.nodeFrame, bytes);
      if (!frame.failure) return frame;
      this.complaint = `a node refused the client: ${frame.failure.message}`;
      this.#events.refused(frame.failure);
    } catch (error) {
      if (!(error instanceof MalformedError)) throw error;
      this.complaint = `a node's answer was unusable: ${error.message}`;
    }
    return undefined;
  }
}
