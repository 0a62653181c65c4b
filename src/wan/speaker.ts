import { at } from "../common/assert.js";
import { MiB } from "../common/units.js";
import type { Member } from "../mencius/member.js";
import type { Report } from "../peers/frame.js";
import { Lineage, type Stamp } from "../peers/lineage.js";
import { Peers, type PeersOptions } from "../peers/peers.js";
import type { Revocation } from "../peers/revoker.js";
import { Vetting } from "../peers/vetting.js";
import type { FromSite, NodesOf, SiteBatch } from "../site/batch.js";
import type { SiteState } from "../site/state.js";
import type { Contact, PeerFrame } from "../transport/peer-frame.js";
import type { SiteClock } from "./clock.js";
import { Inbox } from "./inbox.js";

/** How long ticks go on after the last value was heard of. */
const ACTIVE_MS = 3000;
const BATCH_BYTES = 1 * MiB;

export interface SpeakerOptions extends PeersOptions {
  /** How often the site skips up to its clock while the cluster is active; undefined to skip only on demand. */
  readonly tickMs: number | undefined;
  /** See `Vetting`. */
  readonly cautiousUntilMs: number;
}

export type SpeakerShare = Pick<SiteBatch, "remote" | "revocations" | "abroad" | "doubt">;

/**
 * The speaker's job for one term: send what the site's WAN member has to say, and queue for the site log
 * what arrives. Nothing here matters after the term ends.
 */
export class Speaker {
  readonly term: number;
  readonly peers: Peers;

  readonly #site: SiteState;
  readonly #wan: Member;
  readonly #memory: Lineage;
  readonly #clock: SiteClock;
  readonly #tickMs: number | undefined;
  readonly #inboxes: Inbox[] = [];
  readonly #counterparts = new Map<number, { readonly node: Contact; readonly since: number; readonly term: number }>();
  readonly #abroad = new Map<number, NodesOf>();
  #loggedDoubt: Stamp | undefined;
  readonly #revocations = new Map<number, Revocation>();
  #horizon: number;
  #batches = 0;
  #activeUntilMs = 0;
  #tickDueAtMs = 0;

  constructor(term: number, site: SiteState, clock: SiteClock, options: SpeakerOptions, nowMs: number) {
    const { wan, lineage } = site;
    this.term = term;
    this.#memory = new Lineage(lineage.save());
    this.peers = new Peers(wan, new Vetting(wan, lineage, this.#memory, options.cautiousUntilMs), options, nowMs);
    this.#site = site;
    this.#wan = wan;
    this.#clock = clock;
    this.#tickMs = options.tickMs;
    this.#horizon = wan.horizon;
    this.tick(nowMs);
  }

  /** Whether some other site is not linked to this speaker both ways. */
  get isTroubled(): boolean {
    const { mesh } = this.peers;
    const { self, electorate } = this.#wan;
    return electorate.survivors.some((site) => site !== self && !mesh.isDirect(site) && !mesh.isOnTrust(site));
  }

  /** When the site should next skip up to its clock, if the cluster is active. */
  get tickDueAtMs(): number {
    return this.#tickDueAtMs < this.#activeUntilMs ? this.#tickDueAtMs : Infinity;
  }

  /** The node that last spoke for a site, if one has answered. */
  counterpart(site: number): Contact | undefined {
    return this.#counterparts.get(site)?.node;
  }

  receive(site: number, node: Contact, frame: PeerFrame, nowMs: number): Report | undefined {
    const { siteSince: since = 0, term = 0, clockUs = 0, beat, nodes } = frame;
    const last = this.#counterparts.get(site);
    if (!beat || (last?.since === since && term < last.term)) return undefined;
    this.#counterparts.set(site, { node, since, term });
    if (nodes && nodes.epoch > at(this.#site.membership.nodes, site).epoch)
      this.#abroad.set(site, { site, since, nodes });
    const packet = this.peers.receive(site, { beat, packet: frame.packet }, nowMs);
    this.#clock.raise(clockUs + 1000 * at(this.peers.mesh.links, site).oneWayMs, nowMs);
    if (packet) for (const message of packet.messages) at(this.#inboxes, packet.from).push(message);
    return packet?.report;
  }

  tick(nowMs: number): void {
    const wan = this.#wan;
    this.peers.follow(nowMs);
    while (this.#inboxes.length < wan.size) this.#inboxes.push(new Inbox(wan, this.#inboxes.length));
    const ticks = this.#tickMs !== undefined && wan.isVoter && wan.electorate.voters.length > 1;
    if (wan.horizon > this.#horizon && ticks) this.#activeUntilMs = nowMs + ACTIVE_MS;
    this.#horizon = wan.horizon;
    for (const revocation of this.peers.tick(this.#clock.read(nowMs), nowMs)) this.revoke(revocation);
  }

  revoke(revocation: Revocation): void {
    this.#revocations.set(revocation.lane, revocation);
  }

  /** Whether the speaker needs a batch in the site log now. */
  isUrgent(nowMs: number): boolean {
    const inboxes = this.#inboxes;
    if (this.#revocations.size > 0 || this.#abroad.size > 0 || this.#newDoubt) return true;
    if (nowMs >= this.tickDueAtMs || inboxes.some((inbox) => inbox.hasWork)) return true;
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
  take(nowMs: number): SpeakerShare {
    this.#tickDueAtMs = nowMs + (this.#tickMs ?? Infinity);
    const [revocations, abroad, doubt] = [[...this.#revocations.values()], [...this.#abroad.values()], this.#newDoubt];
    this.#revocations.clear();
    this.#abroad.clear();
    this.#loggedDoubt = doubt ?? this.#loggedDoubt;
    // The sites share one budget, so that a batch fits a frame, and take turns to go first.
    const budget = { bytes: BATCH_BYTES };
    const remote: FromSite[] = [];
    const first = this.#batches++;
    for (let step = 0; step < this.#inboxes.length; step++) {
      const site = (first + step) % this.#inboxes.length;
      const messages = at(this.#inboxes, site).take(budget);
      if (messages.length > 0) remote.push({ site, messages, stamp: this.#memory.seen[site] });
    }
    return { remote, revocations, abroad, doubt };
  }

  get #newDoubt(): Stamp | undefined {
    const { doubt } = this.peers.vetting;
    return doubt === this.#loggedDoubt ? undefined : doubt;
  }
}
