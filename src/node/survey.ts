import type { Report, SiteSketch } from "../peers/frame.js";
import type { Level } from "../transport/peer-frame.js";
import type { Replica } from "./replica.js";

const INTERVAL_MS = 400;

/** Gives every node a picture of the whole cluster. Speakers swap sketches of their sites, and pass them on at home. */
export class Survey {
  readonly #replica: Replica;
  readonly #heard = new Map<number, SiteSketch>();
  readonly #dueAtMs = { lan: 0, wan: 0 };

  constructor(replica: Replica) {
    this.#replica = replica;
  }

  observe(report: Report | undefined): void {
    for (const sketch of report?.sketches ?? []) {
      if (sketch.site < this.#replica.site.wan.size) this.#heard.set(sketch.site, sketch);
    }
  }

  of(rank: number): SiteSketch {
    const { lan, site, peers, election, gateway, proposer } = this.#replica;
    const heard = this.#heard.get(rank);
    if (rank !== site.wan.self)
      return heard ?? { site: rank, speaker: 0, nodes: [], links: [], slow: false, idle: false, epoch: 0 };
    const nodes = peers.mesh.summary().map(({ up }, node) => {
      const own = { commitIndex: site.merger.lastIndex, slow: proposer.isSlow };
      const { commitIndex = 0, slow = false } = node === lan.self ? own : (election.reportOf(node) ?? {});
      return { up, commitIndex, slow };
    });
    const mesh = gateway.speaker?.peers.mesh;
    // Until a new speaker hears from a site, its predecessor's word stands.
    const measured = mesh
      ?.summary()
      .map((link, other) => (!link.up && mesh.isOnTrust(other) && heard?.links[other]) || link);
    const relayed = peers.view.hasQuorum ? heard?.links : undefined;
    return {
      site: rank,
      speaker: site.speaker.node,
      nodes,
      epoch: site.wan.epoch.number,
      nodeEpochs: site.membership.nodes.map(({ epoch }) => epoch),
      slow: site.leadUs > 0,
      idle: gateway.speaker ? gateway.speaker.lead.isResting : (heard?.idle ?? false),
      links: measured ?? relayed ?? [],
    };
  }

  /** The sketches to send with this heartbeat, if any. */
  due(level: Level, nowMs: number): SiteSketch[] | undefined {
    const { site, gateway } = this.#replica;
    if (!gateway.speaker || nowMs < this.#dueAtMs[level]) return undefined;
    this.#dueAtMs[level] = nowMs + INTERVAL_MS;
    return level === "wan" ? [this.of(site.wan.self)] : site.wan.lanes.map((_, rank) => this.of(rank));
  }
}
