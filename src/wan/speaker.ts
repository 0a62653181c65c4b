import { at } from "../common/assert.js";
import { MiB } from "../common/units.js";
import type { Member } from "../mencius/member.js";
import type { Report } from "../peers/frame.js";
import { Lineage, type Stamp } from "../peers/lineage.js";
import { type Outgoing, Peers, type PeersOptions } from "../peers/peers.js";
import type { Revocation } from "../peers/revoker.js";
import { Vetting } from "../peers/vetting.js";
import type { FromSite, NodesOf, SiteBatch } from "../site/batch.js";
import type { SiteState } from "../site/state.js";
import type { Contact, PeerFrame } from "../transport/peer-frame.js";
import type { SiteClock } from "./clock.js";
import { Inbox } from "./inbox.js";
import { Lead, type LeadOptions } from "./lead.js";
import { Outlook } from "./outlook.js";
import { Restraint } from "./restraint.js";
import type { SkipLease } from "./skip-lease.js";

const BATCH_BYTES = 1 * MiB;
/** After a batch, other sites' values gather for this share of a round trip, so that they share a sync and a vote. */
const GATHER_SHARE = 1 / 16;
const MAX_GATHER_MS = 5;
/** Skips and votes that deliver nothing yet wait this long for a batch to ride on. */
const NEWS_WAIT_MS = 100;

export interface SpeakerOptions extends PeersOptions, LeadOptions {
  /** See `Vetting`. */
  readonly cautiousUntilMs: number;
  /** A deputy carries the same traffic, to the other sites' deputies, and logs only what the speaker has missed. */
  readonly isDeputy: boolean;
  readonly lease: SkipLease;
}

export type SpeakerShare = Pick<SiteBatch, "remote" | "revocations" | "abroad" | "doubt" | "lead">;

/**
 * The speaker's job for one term: send what the site's WAN member has to say, and queue for the site log
 * what arrives. Nothing here matters after the term ends.
 */
export class Speaker {
  readonly term: number;
  readonly peers: Peers;
  readonly lead: Lead;
  /** A deputy's. */
  readonly restraint: Restraint | undefined;

  readonly #site: SiteState;
  readonly #wan: Member;
  readonly #memory: Lineage;
  readonly #clock: SiteClock;
  readonly #tickMs: number;
  readonly #lease: SkipLease;
  readonly #inboxes: Inbox[] = [];
  readonly #outlook: Outlook;
  readonly #counterparts = new Map<number, { readonly node: Contact; readonly since: number; readonly term: number }>();
  readonly #abroad = new Map<number, NodesOf>();
  readonly #revocations = new Map<number, Revocation>();
  #loggedDoubt: Stamp | undefined;
  #batches = 0;
  #batchAtMs = -Infinity;
  /** The site's index at the last flush. */
  #index = 0;
  #tickDueAtMs = 0;
  #gatheredAtMs = 0;
  #quietUntilMs: number | undefined;

  constructor(term: number, site: SiteState, clock: SiteClock, options: SpeakerOptions, nowMs: number) {
    const { wan, lineage } = site;
    this.term = term;
    this.restraint = options.isDeputy ? new Restraint() : undefined;
    this.#memory = new Lineage(lineage.save());
    this.peers = new Peers(wan, new Vetting(wan, lineage, this.#memory, options.cautiousUntilMs), options, nowMs);
    this.lead = new Lead(site, this.peers.view, options, nowMs);
    this.#site = site;
    this.#wan = wan;
    this.#clock = clock;
    this.#tickMs = options.tickMs ?? Infinity;
    this.#lease = options.lease;
    this.#outlook = new Outlook(wan, this.#inboxes);
    this.tick(nowMs);
  }

  get isDeputy(): boolean {
    return this.restraint !== undefined;
  }

  /** Whether some other site is not linked to this speaker both ways. */
  get isTroubled(): boolean {
    const { mesh } = this.peers;
    const { self, electorate } = this.#wan;
    return electorate.survivors.some((site) => site !== self && !mesh.isDirect(site) && !mesh.isOnTrust(site));
  }

  /** When it will have something to do, if it can log a batch and no input comes first. */
  get dueAtMs(): number {
    return Math.min(
      this.#ticks ? this.#tickDueAtMs : Infinity,
      this.#inputDueAtMs,
      this.restraint?.dueAtMs ?? Infinity,
    );
  }

  /** When to call `flush` again, if no input comes first. */
  get flushAtMs(): number {
    return this.#quietUntilMs ?? this.peers.dueAtMs;
  }

  /** The node that last spoke for a site, if one has answered. */
  counterpart(site: number): Contact | undefined {
    return this.#counterparts.get(site)?.node;
  }

  receive(site: number, node: Contact, frame: PeerFrame, nowMs: number): Report | undefined {
    const { siteSince: since = 0, term = 0, clockUs = 0, quorumRttMs = 0, beat, nodes } = frame;
    const last = this.#counterparts.get(site);
    // A lower term is a speaker that was replaced or, if the later one is silent, a site that has forgotten.
    const isRetired = last?.since === since && term < last.term && at(this.peers.mesh.links, site).isHeard(nowMs);
    if (!beat || isRetired) return undefined;
    this.#counterparts.set(site, { node, since, term });
    this.lead.quorumRttsMs.set(site, quorumRttMs);
    if (nodes && nodes.epoch > at(this.#site.membership.nodes, site).epoch)
      this.#abroad.set(site, { site, since, nodes });
    const packet = this.peers.receive(site, { beat, packet: frame.packet }, nowMs);
    this.#clock.raise(clockUs + 1000 * at(this.peers.mesh.links, site).oneWayMs, nowMs);
    if (!packet) return undefined;
    if (this.restraint) this.restraint.hold(packet.from, packet.messages, frame.covering ?? false, nowMs);
    else for (const message of packet.messages) at(this.#inboxes, packet.from).push(message);
    return packet.report;
  }

  tick(nowMs: number): void {
    const wan = this.#wan;
    const clockUs = this.#clock.read(nowMs);
    this.peers.follow(nowMs);
    while (this.#inboxes.length < wan.size) this.#inboxes.push(new Inbox(wan, this.#inboxes.length));
    this.lead.tick(nowMs);
    for (const revocation of this.peers.tick(clockUs, nowMs)) this.revoke(revocation);
    const { restraint } = this;
    if (!restraint) return;
    for (const { site, message } of restraint.release(nowMs)) at(this.#inboxes, site).push(message);
    for (const inbox of this.#inboxes) inbox.dropLogged();
    const loggedAtMs = nowMs - (clockUs - this.#site.clockUs) / 1000;
    this.#tickDueAtMs = Math.max(this.#tickDueAtMs, restraint.tickNotBeforeMs(loggedAtMs + this.#tickMs, nowMs));
  }

  flush(makeReport: () => Report | undefined, nowMs: number): Outgoing[] {
    const { restraint } = this;
    // What is in the outbox is gone after this turn. All else is read from the member's state.
    this.#quietUntilMs = this.#wan.outbox.length === 0 ? restraint?.quietUntilMs(nowMs) : undefined;
    if (this.#quietUntilMs !== undefined) return [];
    const frames = this.peers.flush(nowMs, restraint ? () => undefined : makeReport, this.#announce(nowMs));
    if (frames.length > 0) restraint?.sent(nowMs);
    return frames;
  }

  revoke(revocation: Revocation): void {
    if (!this.isDeputy) this.#revocations.set(revocation.lane, revocation);
  }

  /** Whether the speaker needs a batch in the site log now. */
  isUrgent(nowMs: number): boolean {
    if (this.#revocations.size > 0 || this.#abroad.size > 0 || this.#newDoubt) return true;
    if (nowMs >= this.#inputDueAtMs) return true;
    if (nowMs < this.#tickDueAtMs || !this.lead.isAwaited(this.#tickDueAtMs)) return false;
    if (this.lead.isIdle) return this.lead.restUntil(this.#clock.read(nowMs)) > 0;
    return this.isDeputy || !this.#lease.covers(this.tickRound(nowMs));
  }

  /** The speaker's share of the next batch. Every batch is a tick. */
  take(nowMs: number): SpeakerShare {
    this.#batchAtMs = nowMs;
    this.#tickDueAtMs = nowMs + this.#tickMs;
    this.#gatheredAtMs = nowMs + Math.min(GATHER_SHARE * this.peers.mesh.rttMs, MAX_GATHER_MS);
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
      const [seen, logged] = [this.#memory.seen[site], this.#site.lineage.seen[site]];
      const stamp = seen?.serial === logged?.serial && seen?.tag === logged?.tag ? undefined : seen;
      if (messages.length > 0) remote.push({ site, messages, stamp });
    }
    return { remote, revocations, abroad, doubt, lead: this.#leadShare(nowMs) };
  }

  /** The round that a tick skips to. */
  tickRound(nowMs: number): number {
    return this.#clock.read(nowMs) + this.#site.leadUs;
  }

  get #ticks(): boolean {
    return this.lead.isAwaited(this.#tickDueAtMs) && !this.lead.isIdle;
  }

  /** When what has come from the other sites should be logged. */
  get #inputDueAtMs(): number {
    const workAtMs = this.#inboxes.some((inbox) => inbox.hasWork) ? this.#gatheredAtMs : Infinity;
    if (!this.#inboxes.some((inbox) => inbox.hasNews)) return workAtMs;
    // Without ticks, and on a deputy, news is rare.
    if (this.#tickMs === Infinity || this.isDeputy || this.#outlook.helpsClient) return 0;
    // Every batch sends a skip. If every skip made a batch, sites would keep each other busy at full speed.
    return Math.min(workAtMs, this.#batchAtMs + (this.#outlook.delivers ? this.#tickMs : NEWS_WAIT_MS));
  }

  /** A tick under the lease, or 0. One also rides on the frames that follow a batch. */
  #announce(nowMs: number): number {
    const isDue = nowMs >= this.#tickDueAtMs || this.#wan.index !== this.#index;
    this.#index = this.#wan.index;
    const round = this.tickRound(nowMs);
    if (!isDue || !this.#ticks || this.isDeputy || !this.#lease.announce(round)) return 0;
    this.#tickDueAtMs = nowMs + this.#tickMs;
    return round;
  }

  #leadShare(nowMs: number): SpeakerShare["lead"] {
    const { lead } = this;
    if (!this.isDeputy) lead.measure();
    const leadUs = this.isDeputy ? this.#site.leadUs : lead.leadUs;
    const restUntil = this.#wan.electorate.voters.length > 1 ? lead.restUntil(this.#clock.read(nowMs)) : 0;
    return restUntil > 0 || leadUs !== this.#site.leadUs ? { leadUs, restUntil } : undefined;
  }

  get #newDoubt(): Stamp | undefined {
    const { doubt } = this.peers.vetting;
    return doubt === this.#loggedDoubt ? undefined : doubt;
  }
}
