import { at } from "../common/assert.js";
import type { Contacts } from "../membership/contacts.js";
import { hasValues } from "../mencius/messages.js";
import type { Report } from "../peers/frame.js";
import type { Outgoing } from "../peers/peers.js";
import type { SiteState } from "../site/state.js";
import type { Contact, Dispatch, PeerFrame } from "../transport/peer-frame.js";
import { SiteClock } from "./clock.js";
import { Prober } from "./prober.js";
import { Speaker, type SpeakerOptions } from "./speaker.js";

/** How often a site tells the others of its nodes, once those have changed. */
const ROSTER_MS = 500;

export interface GatewayOptions extends Omit<SpeakerOptions, "cautiousUntilMs"> {
  readonly cautionMs: number;
}

/** One node's side of the WAN: it answers and sends probes, and hosts the speaker while it holds that job. */
export class Gateway {
  readonly clock: SiteClock;
  readonly prober = new Prober();
  speaker: Speaker | undefined;
  /** See `Report.vouched`. */
  isVouched = false;

  readonly #site: SiteState;
  readonly #contacts: Contacts;
  readonly #options: GatewayOptions;
  #lives = 0;
  #cautiousUntilMs = Infinity;
  readonly #rosterDueAtMs = new Map<number, number>();
  /** The nodes that are owed an answer to a probe. */
  readonly #askers = new Set<Contact>();

  constructor(site: SiteState, contacts: Contacts, options: GatewayOptions, nowMs: number) {
    this.clock = new SiteClock(site.clockUs, nowMs);
    this.#site = site;
    this.#contacts = contacts;
    this.#options = options;
  }

  /** Takes a frame from the site of that rank. */
  receive(site: number, frame: PeerFrame, nowMs: number): Report | undefined {
    const node = this.#contacts.find(frame, frame.nodes);
    if (!frame.probe) return node && this.speaker?.receive(site, node, frame, nowMs);
    if (frame.probe.answer) this.prober.observe(site, frame.probe, nowMs);
    else if (node) this.#askers.add(node);
    return undefined;
  }

  /** Takes up or lays down the speaker's job. Returns whether the site's other nodes should hear of it at once. */
  tick(node: number, hasQuorum: boolean, nowMs: number): boolean {
    const { speaker, clockUs } = this.#site;
    this.clock.raise(clockUs, nowMs);
    if (hasQuorum) this.#cautiousUntilMs = Math.min(this.#cautiousUntilMs, nowMs + this.#options.cautionMs);
    // A speaker without its site behind it falls silent, so that the other sites go on without it.
    const term = speaker.node === node && hasQuorum ? speaker.term : undefined;
    const changed = term !== this.speaker?.term;
    if (changed) {
      const cautiousUntilMs = this.isVouched ? -Infinity : this.#cautiousUntilMs;
      const options = { ...this.#options, life: this.#options.life + ++this.#lives, cautiousUntilMs };
      this.speaker = term === undefined ? undefined : new Speaker(term, this.#site, this.clock, options, nowMs);
    }
    this.speaker?.tick(nowMs);
    const wasVouched = this.isVouched;
    this.isVouched ||= this.speaker?.peers.vetting.isVouched(nowMs) ?? false;
    return changed || this.isVouched !== wasVouched;
  }

  flush(probing: boolean, makeReport: () => Report | undefined, nowMs: number): Dispatch[] {
    const { speaker } = this;
    const { wan } = this.#site;
    const dispatches: Dispatch[] = [];
    const probe = (to: readonly Contact[], answer: boolean) => {
      if (to.length > 0) dispatches.push({ to, probe: { answer, speaking: speaker !== undefined } });
    };
    if (this.prober.tick(probing, nowMs)) {
      const others = wan.electorate.survivors.filter((site) => site !== wan.self);
      probe(
        others.flatMap((site) => this.#contacts.ofSite(site)),
        false,
      );
    }
    if (this.#askers.size > 0) probe([...this.#askers], true);
    this.#askers.clear();
    if (!speaker) {
      wan.outbox.length = 0;
      return dispatches;
    }

    for (const frame of speaker.peers.flush(nowMs, makeReport)) dispatches.push(this.#address(speaker, frame, nowMs));
    return dispatches;
  }

  pulse(nowMs: number): Dispatch[] {
    const { speaker } = this;
    return speaker?.peers.pulse(nowMs).map((frame) => this.#address(speaker, frame, nowMs)) ?? [];
  }

  #address(speaker: Speaker, { neighbour, beat, packet }: Outgoing, nowMs: number): Dispatch {
    const node = speaker.counterpart(neighbour);
    const { mesh } = speaker.peers;
    // A silent site may have a new speaker, so all its nodes are addressed. But not with values: the link may be full.
    const searching = !at(mesh.links, neighbour).isHeard(nowMs) && !packet?.messages.some(hasValues);
    const to = node === undefined || searching ? this.#contacts.ofSite(neighbour) : [node];
    // The other site may not know this node, and then could not answer.
    const { nodes } = this.#site;
    const introducing =
      nodes.epoch > 0 && (!mesh.isDirect(neighbour) || nowMs >= (this.#rosterDueAtMs.get(neighbour) ?? 0));
    if (introducing) this.#rosterDueAtMs.set(neighbour, nowMs + ROSTER_MS);
    return {
      to,
      beat,
      packet,
      term: speaker.term,
      clockUs: this.clock.read(nowMs),
      nodes: introducing ? nodes : undefined,
    };
  }
}
