// Three sites of three nodes under the delays of ca, va and ir, with all sites writing.
import { setTimeout as sleep } from "node:timers/promises";
import { floorsOf } from "../../src/bench/floors.js";
import type { LoadResult } from "../../src/bench/tally.js";
import { REGIONS, regionRttMs } from "../../src/dev/regions.js";
import { atMost, belowPeer, forComparison, peerPlus, type Target } from "../checks.js";
import { type Placement, placed } from "../placements.js";
import type { Row } from "../rows.js";
import { COLD_START, lightLoad, type Run, type Stage, sparseLoad, stagePerPlacement } from "../run.js";
import { Product } from "../systems/mencius.js";
import { startInOneProcess } from "../systems/one-process.js";
import { BASELINE, BASELINE_LATENCY } from "./baseline.js";
import { allLoaded } from "./latency.js";
import { PEER } from "./peers.js";

const CLUSTER = { shape: [3, 3, 3], rttMs: regionRttMs };
const FLOORS = floorsOf(3, regionRttMs);
const RARE_WRITES = { pace: { rate: 6 } };

/** What each site's figure is held against. */
interface Reference {
  readonly name: string;
  readonly bySite: readonly number[] | undefined;
  readonly target: (site: number) => Target;
}

const mediansOf = (result?: LoadResult) => result?.groupLatencyMs.map((latencyMs) => latencyMs?.p50);
const within = (slackMs: number, name: string, bySite?: readonly number[]): Reference => ({
  name,
  bySite,
  target: () => peerPlus(slackMs),
});

function checkSites(run: Run, row: Row, clients: Placement, result: LoadResult, reference: Reference, of = "median") {
  for (const [site, latencyMs] of result.groupLatencyMs.entries()) {
    const what = placed(`${REGIONS[site]}, ${of}`, clients);
    const value = of === "median" ? latencyMs?.p50 : latencyMs?.[of];
    const peer = { name: reference.name, value: reference.bySite?.[site] };
    run.check({ row, what, unit: "ms", value, peer, failed: result.failed }, reference.target(site));
  }
}

async function checkLatency(run: Run, product: Product, clients: Placement): Promise<void> {
  const result = await product.load(allLoaded(3, "majority"), { ...lightLoad(3), clients });
  checkSites(run, "latency", clients, result, within(20, "baseline", mediansOf(run.loads[BASELINE.latency])));
  checkSites(run, "latency", clients, result, within(40, "its median", mediansOf(result)), "p99");
  const etcd = mediansOf(run.loads[PEER.etcdWan]);
  if (etcd) checkSites(run, "latency", clients, result, { name: "etcd", bySite: etcd, target: () => forComparison });
}

async function checkSparseLatency(run: Run, product: Product, clients: Placement): Promise<void> {
  const result = await product.load("3 sites, 10 a second", { ...sparseLoad(3), clients });
  checkSites(run, "latency-sparse", clients, result, within(10, "baseline", mediansOf(run.loads[BASELINE.sparse])));
}

async function checkSyncs(run: Run, product: Product, clients: Placement): Promise<void> {
  const { warmUpMs, durationMs } = run.options;
  const countSyncs = async () => {
    await sleep(warmUpMs);
    const [before, startMs] = [await product.syncCounts(), performance.now()];
    await sleep(durationMs);
    const [after, endMs] = [await product.syncCounts(), performance.now()];
    return (1000 * Math.max(...after.map((count, node) => count - before[node]))) / (endMs - startMs);
  };
  // The load outlasts the count, so that no idle time is in it.
  const load = { ...RARE_WRITES, clients, durationMs: durationMs + 1000 };
  const [{ failed }, value] = await Promise.all([product.load("3 sites, 6 a second in all", load), countSyncs()]);
  run.check({ row: "syncs", what: placed("busiest node", clients), unit: "/s", value, failed }, atMost(20));
}

const WARM_ROWS = [
  { row: "latency", check: checkLatency },
  { row: "latency-sparse", check: checkSparseLatency },
  { row: "syncs", check: checkSyncs },
] as const;

const majority: Stage = {
  name: "3 × 3, all sites writing",
  rows: WARM_ROWS.map(({ row }) => row),
  async run(run) {
    const product = await Product.start(run, CLUSTER);
    await product.preheat(lightLoad(3));
    for (const { check } of WARM_ROWS.filter(({ row }) => run.wants(row))) {
      for (const clients of run.options.placements) await check(run, product, clients);
    }
  },
};

const nearFloors = (row: Row, name: string, options: object, floors: Reference): Stage => ({
  name,
  rows: [row],
  async run(run) {
    const product = await Product.start(run, { ...CLUSTER, ...options });
    await product.preheat(lightLoad(3));
    for (const clients of run.options.placements)
      checkSites(run, row, clients, await product.load(name, { ...lightLoad(3), clients }), floors);
  },
});

const oneProcess = nearFloors(
  "latency-one-process",
  "3 sites, one process",
  { beforeStart: startInOneProcess },
  within(10, "floor", FLOORS.majority),
);

const origin = nearFloors(
  "latency-origin",
  allLoaded(3, "origin"),
  { settings: { wan: { commit: "origin" } } },
  within(25, "floor", FLOORS.origin),
);

const cold = stagePerPlacement("3 × 3, a new cluster", ["latency-cold"], async (run, clients) => {
  const product = await Product.start(run, CLUSTER);
  const result = await product.load("3 sites, first 10 s", { ...lightLoad(3), ...COLD_START, clients });
  // Beside its leader, etcd is at the floor itself.
  const target = (site: number) => (site === FLOORS.singleLeader.leader ? forComparison : belowPeer);
  checkSites(run, "latency-cold", clients, result, {
    name: "etcd",
    bySite: mediansOf(run.loads[PEER.etcdCold]),
    target,
  });
});

export const THREE_SITE_STAGES = [BASELINE_LATENCY, majority, oneProcess, origin, ...cold];
