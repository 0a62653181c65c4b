import { at } from "../common/assert.js";
import type { Report } from "../peers/frame.js";
import { type Fitness, isOutpaced } from "../site/election.js";
import type { Level } from "../transport/peer-frame.js";
import type { Purpose } from "../wan/prober.js";
import type { Replica } from "./replica.js";

const MAX_LAG_MS = 60_000;
const FADE_MS = 1000;
/** One long freeze must not outweigh the seconds after it. A disk that is always this slow shows in round trips. */
const MAX_SYNC_MS = 120;

/** What a node measures of itself, for its own election and for the others' to compare with. */
export class Reporter {
  /** The share of the last second or so that the process was busy. Its host keeps this current. */
  loadPercent = 0;
  /** See `Report.wantedIndex`. */
  wantedIndex = 0;
  /** The fading sums of the synced writes' durations, and of their squares. */
  readonly #syncs = { ms: 0, squares: 0, atMs: 0 };
  readonly #replica: Replica;

  constructor(replica: Replica) {
    this.#replica = replica;
  }

  get lagUs(): number {
    // Long writes count for more, as more requests run into them. A plain mean hides a node that stops and starts.
    const syncMs = this.#syncs.squares / this.#syncs.ms || 0;
    return Math.floor(1000 * Math.min(this.#replica.peers.view.quorumRttMs + syncMs, MAX_LAG_MS));
  }

  synced(durationMs: number, nowMs: number): void {
    const syncs = this.#syncs;
    const kept = Math.exp((syncs.atMs - nowMs) / FADE_MS);
    const countedMs = Math.min(durationMs, MAX_SYNC_MS);
    syncs.ms = kept * syncs.ms + countedMs;
    syncs.squares = kept * syncs.squares + countedMs ** 2;
    syncs.atMs = nowMs;
  }

  fitness(leaving: boolean, nowMs: number): Fitness {
    const { gateway, peers, proposer } = this.#replica;
    const pathMs = (site: number) => gateway.prober.rttMs(site, nowMs) + peers.view.quorumRttMs;
    return {
      reach: gateway.prober.reach(nowMs),
      leaving,
      slow: proposer.isSlow,
      loadPercent: this.loadPercent,
      pathMs,
    };
  }

  /** Why this node should probe the other sites now, if at all. */
  purpose(compares: boolean, nowMs: number): Purpose | undefined {
    const { site, gateway, election, peers } = this.#replica;
    if (gateway.speaker) return gateway.speaker.isTroubled ? "search" : undefined;
    const report = election.reportOf(site.speaker.node);
    if (report?.troubled) return "search";
    if (!report || !compares || !peers.pace.isBusy(nowMs)) return undefined;
    return isOutpaced(report, (rank) => gateway.prober.lastRttMs(rank)) ? "compare" : "watch";
  }

  /** Between sites, only sketches are worth a report. */
  report(level: Level, leaving: boolean, nowMs: number): Report | undefined {
    const { site, gateway, journal, survey, proposer } = this.#replica;
    const { speaker, prober, isVouched } = gateway;
    const sketches = survey.due(level, nowMs);
    if (level === "wan" && !sketches) return undefined;
    return {
      term: site.speaker.term,
      speaking: speaker !== undefined,
      troubled: speaker?.isTroubled ?? false,
      reach: prober.reach(nowMs),
      leaving,
      appliedIndex: journal.appliedIndex,
      wantedIndex: this.wantedIndex,
      commitIndex: site.merger.lastIndex,
      vouched: isVouched,
      slow: proposer.isSlow,
      lagUs: this.lagUs,
      loadPercent: this.loadPercent,
      pathsMs: this.#pathsMs(),
      sketches: sketches ?? [],
    };
  }

  /** The speaker gives its best of late, and a standby nearly its worst, so that jitter is no reason to hand over. */
  #pathsMs(): number[] {
    const { gateway, peers, lan } = this.#replica;
    const mesh = gateway.speaker?.peers.mesh;
    const inSite = lan.electorate.voters.filter((node) => node !== lan.self && peers.mesh.isDirect(node));
    if (!mesh || inSite.length === 0) return [];
    const lanMs = Math.min(...inSite.map((node) => at(peers.mesh.links, node).bestRttMs));
    return mesh.links.map(({ bestRttMs }, site) =>
      bestRttMs > 0 && mesh.isDirect(site) ? Math.ceil(bestRttMs + lanMs) : 0,
    );
  }
}
