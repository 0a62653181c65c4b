import { at } from "../common/assert.js";
import { hasValues } from "../mencius/messages.js";
import type { Report } from "../peers/frame.js";
import type { Outgoing } from "../peers/peers.js";
import type { Charter, Seat } from "../site/charter.js";
import type { SiteState } from "../site/state.js";
import type { PeerFrame } from "../transport/peer-frame.js";
import { SiteClock } from "./clock.js";
import { Prober } from "./prober.js";
import { Speaker, type SpeakerOptions } from "./speaker.js";

/** A frame without its sender, and the nodes it goes to. */
export interface Dispatch extends Pick<PeerFrame, "beat" | "packet" | "term" | "clockUs" | "probe"> {
  readonly to: readonly Seat[];
}

/** One node's side of the WAN: it answers and sends probes, and hosts the speaker while it holds that job. */
export class Gateway {
  readonly clock: SiteClock;
  readonly prober: Prober;
  speaker: Speaker | undefined;

  readonly #seats: readonly (readonly Seat[])[];
  readonly #site: SiteState;
  readonly #options: SpeakerOptions;
  #lives = 0;
  /** The nodes that are owed an answer to a probe. */
  readonly #askers = new Set<Seat>();

  constructor(charter: Charter, site: SiteState, options: SpeakerOptions, nowMs: number) {
    this.clock = new SiteClock(site.clockUs, nowMs);
    this.prober = new Prober(charter, site.wan.self);
    this.#seats = charter.sites.map(({ nodes }, rank) => nodes.map((_, node) => ({ site: rank, node })));
    this.#site = site;
    this.#options = options;
  }

  receive(frame: PeerFrame, nowMs: number): Report | undefined {
    if (!frame.probe) return this.speaker?.receive(frame, nowMs);
    if (frame.probe.answer) this.prober.observe(frame.site, frame.probe, nowMs);
    else this.#askers.add(at(at(this.#seats, frame.site), frame.node));
    return undefined;
  }

  /** Takes up or lays down the speaker's job. Returns whether that was a change. */
  tick(shouldSpeak: boolean, nowMs: number): boolean {
    const { speaker, wan, clockUs } = this.#site;
    this.clock.raise(clockUs, nowMs);
    const term = shouldSpeak ? speaker.term : undefined;
    const changed = term !== this.speaker?.term;
    if (changed) {
      const options = { ...this.#options, life: this.#options.life + ++this.#lives };
      this.speaker = term === undefined ? undefined : new Speaker(term, wan, this.clock, options, nowMs);
    }
    this.speaker?.tick(nowMs);
    return changed;
  }

  flush(probing: boolean, makeReport: () => Report | undefined, nowMs: number): Dispatch[] {
    const { speaker } = this;
    const dispatches: Dispatch[] = [];
    const probe = (to: readonly Seat[], answer: boolean) => {
      if (to.length > 0) dispatches.push({ to, probe: { answer, speaking: speaker !== undefined } });
    };
    probe(this.prober.tick(probing, nowMs), false);
    if (this.#askers.size > 0) probe([...this.#askers], true);
    this.#askers.clear();
    if (!speaker) {
      this.#site.wan.outbox.length = 0;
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
    const seats = at(this.#seats, neighbour);
    const node = speaker.counterpart(neighbour);
    // A silent site may have a new speaker, so all its nodes are addressed. But not with values: the link may be full.
    const searching = !at(speaker.peers.mesh.links, neighbour).isHeard(nowMs) && !packet?.messages.some(hasValues);
    const to = node === undefined || searching ? seats : [at(seats, node)];
    return { to, beat, packet, term: speaker.term, clockUs: this.clock.read(nowMs) };
  }
}
