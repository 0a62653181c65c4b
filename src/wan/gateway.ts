import { at } from "../common/assert.js";
import type { Contacts } from "../membership/contacts.js";
import { hasValues } from "../mencius/messages.js";
import type { Report } from "../peers/frame.js";
import type { Outgoing } from "../peers/peers.js";
import type { SiteState } from "../site/state.js";
import type { Contact, Dispatch, PeerFrame } from "../transport/peer-frame.js";
import { SiteClock } from "./clock.js";
import { Prober, type Purpose } from "./prober.js";
import type { SkipLease } from "./skip-lease.js";
import { Speaker, type SpeakerOptions } from "./speaker.js";

/** How often a site tells the others of its nodes, once those have changed. */
const ROSTER_MS = 500;

export interface GatewayOptions extends Omit<SpeakerOptions, "cautiousUntilMs" | "isDeputy"> {
  readonly cautionMs: number;
}

/** One node's side of the WAN: it answers and sends probes, and hosts the speaker or the deputy while it holds that job. */
export class Gateway {
  readonly clock: SiteClock;
  readonly lease: SkipLease;
  readonly prober = new Prober();
  speaker: Speaker | undefined;
  deputy: Speaker | undefined;
  /** See `Report.vouched`. */
  isVouched = false;

  readonly #site: SiteState;
  readonly #contacts: Contacts;
  readonly #options: GatewayOptions;
  #lives = 0;
  #cautiousUntilMs = Infinity;
  readonly #rosterDueAtMs = new Map<number, number>();
  /** The nodes that are owed an answer to a probe, and when they sent it. */
  readonly #askers = new Map<Contact, number>();

  constructor(site: SiteState, contacts: Contacts, options: GatewayOptions, nowMs: number) {
    this.clock = new SiteClock(site.clockUs, nowMs);
    this.lease = options.lease;
    this.#site = site;
    this.#contacts = contacts;
    this.#options = options;
  }

  receiverOf({ deputy }: PeerFrame): Speaker | undefined {
    return deputy ? this.deputy : this.speaker;
  }

  /** Takes a frame from the site of that rank. */
  receive(site: number, frame: PeerFrame, nowMs: number): Report | undefined {
    const node = this.#contacts.find(frame, frame.nodes);
    if (!frame.probe) return node && this.receiverOf(frame)?.receive(site, node, frame, nowMs);
    if (frame.probe.answer) this.prober.observe(site, frame.probe, nowMs);
    else if (node) this.#askers.set(node, frame.probe.sentAtUs);
    return undefined;
  }

  /** Takes up or lays down the two jobs. Returns whether the site's other nodes should hear of it at once. */
  tick(node: number, isDeputy: boolean, hasQuorum: boolean, nowMs: number): boolean {
    const { speaker, clockUs } = this.#site;
    this.clock.raise(clockUs, nowMs);
    if (hasQuorum) this.#cautiousUntilMs = Math.min(this.#cautiousUntilMs, nowMs + this.#options.cautionMs);
    // A speaker without its site behind it falls silent, so that the other sites go on without it.
    const term = speaker.node === node && hasQuorum ? speaker.term : undefined;
    const changed = term !== this.speaker?.term;
    if (changed) this.speaker = term === undefined ? undefined : this.#hire(term, false, nowMs);
    this.deputy = isDeputy && hasQuorum && this.isVouched ? (this.deputy ?? this.#hire(0, true, nowMs)) : undefined;
    this.speaker?.tick(nowMs);
    this.deputy?.tick(nowMs);
    const wasVouched = this.isVouched;
    this.isVouched ||= this.speaker?.peers.vetting.isVouched(nowMs) ?? false;
    return changed || this.isVouched !== wasVouched;
  }

  /** Answers probes, and sends some if they are due. `speakerAt` names the node that speaks for a site. */
  probe(purpose: Purpose | undefined, speakerAt: (site: number) => number, nowMs: number): Dispatch[] {
    const speaking = this.speaker !== undefined;
    const dispatches: Dispatch[] = [];
    for (const [node, sentAtUs] of this.#askers)
      dispatches.push({ to: [node], probe: { answer: true, speaking, sentAtUs } });
    this.#askers.clear();
    if (!this.prober.tick(purpose, nowMs)) return dispatches;
    const { self, electorate } = this.#site.wan;
    const nodesOf = (site: number) =>
      purpose === "search" ? this.#contacts.ofSite(site) : (this.#contacts.at(site, speakerAt(site)) ?? []);
    const to = electorate.survivors.filter((site) => site !== self).flatMap(nodesOf);
    if (to.length > 0) dispatches.push(this.#question(to, nowMs));
    return dispatches;
  }

  /** A probe for every node of the other sites. Their answers say which versions of the rules they know. */
  probeAll(nowMs: number): Dispatch {
    const { self, lanes } = this.#site.wan;
    return this.#question(
      lanes.flatMap((_, site) => (site === self ? [] : this.#contacts.ofSite(site))),
      nowMs,
    );
  }

  flush(makeReport: () => Report | undefined, nowMs: number): Dispatch[] {
    const dispatches = this.#fromBoth((speaker) => speaker.flush(makeReport, nowMs), true, nowMs);
    this.#site.wan.outbox.length = 0;
    return dispatches;
  }

  /** These go out during a write, when the site's roster may not be durable, so they do not carry it. */
  pulse(nowMs: number): Dispatch[] {
    return this.#fromBoth(({ peers }) => peers.pulse(nowMs), false, nowMs);
  }

  #question(to: readonly Contact[], nowMs: number): Dispatch {
    return { to, probe: { answer: false, speaking: this.speaker !== undefined, sentAtUs: Math.floor(1000 * nowMs) } };
  }

  #hire(term: number, isDeputy: boolean, nowMs: number): Speaker {
    const cautiousUntilMs = this.isVouched ? -Infinity : this.#cautiousUntilMs;
    const options = { ...this.#options, life: this.#options.life + ++this.#lives, cautiousUntilMs, isDeputy };
    return new Speaker(term, this.#site, this.clock, options, nowMs);
  }

  #fromBoth(framesOf: (speaker: Speaker) => Outgoing[], mayIntroduce: boolean, nowMs: number): Dispatch[] {
    const dispatches: Dispatch[] = [];
    for (const speaker of [this.speaker, this.deputy]) {
      if (!speaker) continue;
      for (const frame of framesOf(speaker)) dispatches.push(this.#address(speaker, frame, mayIntroduce, nowMs));
    }
    return dispatches;
  }

  #address(speaker: Speaker, { neighbour, beat, packet }: Outgoing, mayIntroduce: boolean, nowMs: number): Dispatch {
    const node = speaker.counterpart(neighbour);
    const { mesh } = speaker.peers;
    // A silent site may have a new speaker, so all its nodes are addressed. But not with values: the link may be full.
    const searching = !at(mesh.links, neighbour).isHeard(nowMs) && !packet?.messages.some(hasValues);
    const to = node === undefined || searching ? this.#contacts.ofSite(neighbour) : [node];
    // The other site may not know this node, and then could not answer.
    const { nodes } = this.#site;
    const introducing =
      mayIntroduce &&
      nodes.epoch > 0 &&
      (!mesh.isDirect(neighbour) || nowMs >= (this.#rosterDueAtMs.get(neighbour) ?? 0));
    if (introducing && !speaker.isDeputy) this.#rosterDueAtMs.set(neighbour, nowMs + ROSTER_MS);
    return {
      to,
      beat,
      packet,
      term: speaker.term,
      deputy: speaker.isDeputy,
      covering: speaker.restraint?.isCovering(nowMs) ?? false,
      quorumRttMs: Math.ceil(speaker.peers.view.quorumRttMs),
      clockUs: this.clock.read(nowMs),
      nodes: introducing ? nodes : undefined,
    };
  }
}
