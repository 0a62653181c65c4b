import { at } from "../common/assert.js";
import { times } from "../common/collections.js";
import { MiB } from "../common/units.js";
import type { Member } from "../mencius/member.js";
import type { Report } from "../peers/frame.js";
import { Peers, type PeersOptions } from "../peers/peers.js";
import type { Revocation } from "../peers/revoker.js";
import type { FromSite, Speakership } from "../site/batch.js";
import type { PeerFrame } from "../transport/peer-frame.js";
import type { SiteClock } from "./clock.js";
import { Inbox } from "./inbox.js";

/** How long ticks go on after the last value was heard of. */
const ACTIVE_MS = 3000;
const BATCH_BYTES = 1 * MiB;

export interface SpeakerOptions extends PeersOptions {
  /** How often the site skips up to its clock while the cluster is active; undefined to skip only on demand. */
  readonly tickMs: number | undefined;
}

/**
 * The speaker's job for one term: send what the site's WAN member has to say, and queue for the site log
 * what arrives. Nothing here matters after the term ends.
 */
export class Speaker {
  readonly term: number;
  readonly peers: Peers;

  readonly #wan: Member;
  readonly #clock: SiteClock;
  readonly #tickMs: number | undefined;
  readonly #inboxes: readonly Inbox[];
  readonly #counterparts = new Map<number, Speakership>();
  readonly #revocations = new Map<number, Revocation>();
  #horizon: number;
  #batches = 0;
  #activeUntilMs = 0;
  #tickDueAtMs = 0;

  constructor(term: number, wan: Member, clock: SiteClock, options: SpeakerOptions, nowMs: number) {
    this.term = term;
    this.peers = new Peers(wan, options, nowMs);
    this.#wan = wan;
    this.#clock = clock;
    this.#tickMs = wan.size > 1 ? options.tickMs : undefined;
    this.#inboxes = times(wan.size, (site) => new Inbox(wan, site));
    this.#horizon = wan.horizon;
  }

  /** Whether some other site is not linked to this speaker both ways. */
  get isTroubled(): boolean {
    const { mesh } = this.peers;
    return mesh.links.some((_, site) => site !== this.#wan.self && !mesh.isDirect(site) && !mesh.isOnTrust(site));
  }

  /** When the site should next skip up to its clock, if the cluster is active. */
  get tickDueAtMs(): number {
    return this.#tickDueAtMs < this.#activeUntilMs ? this.#tickDueAtMs : Infinity;
  }

  /** The node that last spoke for a site, if one has answered. */
  counterpart(site: number): number | undefined {
    return this.#counterparts.get(site)?.node;
  }

  receive({ site, node, term = 0, clockUs = 0, beat, packet: carried }: PeerFrame, nowMs: number): Report | undefined {
    if (!beat || term < (this.#counterparts.get(site)?.term ?? 0)) return undefined;
    this.#counterparts.set(site, { node, term });
    const packet = this.peers.receive(site, { beat, packet: carried }, nowMs);
    this.#clock.raise(clockUs + 1000 * at(this.peers.mesh.links, site).oneWayMs, nowMs);
    if (packet) for (const message of packet.messages) at(this.#inboxes, packet.from).push(message);
    return packet?.report;
  }

  tick(nowMs: number): void {
    if (this.#wan.horizon > this.#horizon && this.#tickMs !== undefined) this.#activeUntilMs = nowMs + ACTIVE_MS;
    this.#horizon = this.#wan.horizon;
    for (const revocation of this.peers.tick(this.#clock.read(nowMs), nowMs)) this.revoke(revocation);
  }

  revoke(revocation: Revocation): void {
    this.#revocations.set(revocation.lane, revocation);
  }

  /** Whether the speaker needs a batch in the site log now. */
  isUrgent(nowMs: number): boolean {
    const inboxes = this.#inboxes;
    if (nowMs >= this.tickDueAtMs || this.#revocations.size > 0 || inboxes.some((inbox) => inbox.hasWork)) return true;
    if (this.tickDueAtMs === Infinity) return inboxes.some((inbox) => inbox.hasNews);
    // Every batch sends a skip. If every skip made a batch, sites would keep each other busy at full speed.
    // So skips and votes wait for the next tick, unless they let this site answer a client.
    const { firstChosen, firstSuggested } = this.#wan.own;
    const round = (firstChosen ?? firstSuggested)?.round;
    return (
      round !== undefined &&
      inboxes.every((inbox) => inbox.isPast(round)) &&
      inboxes.some((inbox) => inbox.helps(round))
    );
  }

  /** The speaker's share of the next batch. Every batch is a tick. */
  take(nowMs: number): { remote: FromSite[]; revocations: Revocation[] } {
    this.#tickDueAtMs = nowMs + (this.#tickMs ?? Infinity);
    const revocations = [...this.#revocations.values()];
    this.#revocations.clear();
    // The sites share one budget, so that a batch fits a frame, and take turns to go first.
    const budget = { bytes: BATCH_BYTES };
    const first = this.#batches++ % this.#inboxes.length;
    const inTurn = [...this.#inboxes.slice(first), ...this.#inboxes.slice(0, first)];
    return { remote: inTurn.flatMap((inbox) => inbox.take(budget) ?? []), revocations };
  }
}
