import { setTimeout as sleep } from "node:timers/promises";
import { floorsOf } from "../../src/bench/floors.js";
import type { LoadResult } from "../../src/bench/tally.js";
import { REGIONS, regionRttMs } from "../../src/dev/regions.js";
import type { CommitMode } from "../../src/mencius/epoch.js";
import { appends } from "../built.js";
import { nearFloor, under } from "../checks.js";
import type { Row } from "../rows.js";
import { lightLoad, type Run, type Stage } from "../run.js";
import { Product } from "../systems/mencius.js";

const SLACK_MS = { p50: 20, p99: 60 };
const RECOVERY_MS = 10_000;
/** The warm-up between two loads on a cluster that is already warm. */
const SETTLE_MS = 1000;
const SHIFT_CLOCK = new URL("../shift-clock.js", import.meta.url);

/** The name of the load with all sites writing. */
export const allLoaded = (sites: number, commit: CommitMode) => `${sites} sites, ${commit}, all loaded`;

/** A cluster under the regions' delays, and the ways to hold it to its floors. */
class Regions {
  readonly #run: Run;
  readonly #product: Product;
  readonly #commit: CommitMode;
  readonly #sites: number[];

  constructor(run: Run, product: Product, commit: CommitMode) {
    this.#run = run;
    this.#product = product;
    this.#commit = commit;
    this.#sites = [...product.cluster.siteNames.keys()];
  }

  async together(row: Row): Promise<void> {
    const { length } = this.#sites;
    const result = await this.#product.load(allLoaded(length, this.#commit), lightLoad(length));
    this.#check(row, "all loaded", result, this.#sites);
  }

  preheat(): Promise<void> {
    return this.#product.preheat(lightLoad(this.#sites.length));
  }

  async eachAlone(row: Row): Promise<void> {
    for (const site of this.#sites) {
      const name = `${this.#sites.length} sites, ${this.#commit}, only ${REGIONS[site]}`;
      const result = await this.#product.load(name, { ...lightLoad(1), sites: [site], warmUpMs: SETTLE_MS });
      this.#check(row, "alone", result, [site]);
    }
  }

  async siteAck(): Promise<void> {
    const load = { ...lightLoad(this.#sites.length), work: (client) => appends(client, "site"), warmUpMs: SETTLE_MS };
    const { groupLatencyMs, failed } = await this.#product.load("ack: site", load);
    for (const [site, latencyMs] of groupLatencyMs.entries()) {
      const what = `${REGIONS[site]}, median`;
      this.#run.check({ row: "site-ack", what, unit: "ms", value: latencyMs?.p50, failed }, under(10));
    }
  }

  /** The clock that leaps is a speaker's, since that one numbers its site's rounds. */
  async shiftClock(): Promise<void> {
    const [node] = this.#product.cluster.nodes;
    await this.#product.makeSpeaker(node);
    const leap = sleep(SETTLE_MS).then(() => node.child?.kill("SIGUSR2"));
    await Promise.all([leap, this.#recover("clock", "after the leap", SETTLE_MS)]);
  }

  /** The other sites write on while the first is down, so it comes back behind, and under `majority` revoked. */
  async rejoin(): Promise<void> {
    const { cluster } = this.#product;
    const [, ...sites] = this.#sites;
    const durationMs = this.#run.options.warmUpMs + SETTLE_MS;
    await Promise.all(cluster.nodesOf(0).map((node) => node.stop("SIGKILL")));
    const outage = { ...lightLoad(sites.length), sites, warmUpMs: 0, durationMs };
    await Promise.all([
      this.#product.load(`${this.#commit}, ${REGIONS[0]} down`, outage),
      sleep(durationMs)
        .then(() => cluster.start(cluster.nodesOf(0)))
        .then(() => this.#recover("rejoin", "after the return", 0)),
    ]);
  }

  /** Writes at all sites, and measures from when the time allowed for recovery is over. A short run allows less. */
  async #recover(row: Row, event: string, eventAtMs: number): Promise<void> {
    const allowedMs = Math.min(RECOVERY_MS, 2 * this.#run.options.warmUpMs);
    const load = { ...lightLoad(this.#sites.length), warmUpMs: eventAtMs + allowedMs };
    const result = await this.#product.load(`${this.#commit}, ${event}`, load);
    this.#check(row, `${allowedMs / 1000} s ${event}`, result, this.#sites);
  }

  #check(row: Row, when: string, { groupLatencyMs, failed }: LoadResult, sites: number[]): void {
    const floors = floorsOf(this.#sites.length, regionRttMs)[this.#commit];
    for (const [group, site] of sites.entries()) {
      for (const [percentile, slackMs] of Object.entries(SLACK_MS)) {
        const what = `${this.#commit}, ${when}, ${REGIONS[site]}, ${percentile === "p50" ? "median" : percentile}`;
        const peer = { name: "floor", value: floors[site] };
        const value = groupLatencyMs[group]?.[percentile];
        this.#run.check({ row, what, unit: "ms", value, peer, failed }, nearFloor(floors[site], slackMs));
      }
    }
  }
}

async function startRegions(run: Run, shape: number[], commit: CommitMode): Promise<Regions> {
  const beforeStart = ({ nodes: [first] }) => {
    first.env = { NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ""} --import ${SHIFT_CLOCK}` };
  };
  const product = await Product.start(run, { shape, rttMs: regionRttMs, settings: { wan: { commit } }, beforeStart });
  return new Regions(run, product, commit);
}

const threeSites = (commit: CommitMode): Stage => ({
  name: `3 × 3, ca/va/ir, ${commit}`,
  rows: commit === "majority" ? ["latency-alone", "clock", "rejoin", "site-ack"] : ["latency-alone", "clock", "rejoin"],
  async run(run) {
    const regions = await startRegions(run, [3, 3, 3], commit);
    await regions.preheat();
    if (run.wants("latency-alone")) await regions.eachAlone("latency-alone");
    if (run.wants("site-ack") && commit === "majority") await regions.siteAck();
    if (run.wants("clock")) await regions.shiftClock();
    if (run.wants("rejoin")) await regions.rejoin();
  },
});

const fiveSites = (commit: CommitMode): Stage => ({
  name: `5 × 1, ca/va/ir/jp/sg, ${commit}`,
  rows: ["latency-five"],
  async run(run) {
    const regions = await startRegions(run, [1, 1, 1, 1, 1], commit);
    await regions.together("latency-five");
    await regions.eachAlone("latency-five");
  },
});

export const LATENCY_STAGES = [threeSites, fiveSites].flatMap((stage) => [stage("majority"), stage("origin")]);
