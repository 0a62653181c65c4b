import type { LoadResult } from "../../src/bench/tally.js";
import { regionRttMs } from "../../src/dev/regions.js";
import { puts } from "../built.js";
import { figure, throughput, timesPeer, under } from "../checks.js";
import { peakResidentMB } from "../machine.js";
import { type Placement, placed } from "../placements.js";
import type { Row } from "../rows.js";
import { FULL_LOAD, type Run, type Stage, stagePerPlacement } from "../run.js";
import { Product } from "../systems/mencius.js";
import { BASELINE } from "./baseline.js";
import { PEER } from "./peers.js";

/** The names of the product's loads that other stages and the plots look up. */
export const OURS = {
  appends: "appends, 3 × 3",
  appendsLan: "appends, 1 × 3",
  puts: "puts, 3 × 3",
  curve: "appends, 3 × 3, CURVE",
};

const TEN_TIMES = 10 * FULL_LOAD.pace.writers;
/** Under delay a closed loop needs many more writers. The cluster without delay gets to try as many. */
const MANY_WRITERS = [TEN_TIMES, 32_768];
const MEMORY_TARGET = under(250);
const AFTER_APPENDS: Row[] = ["memory", "overload", "curve", "wan-throughput"];

const crowded = (writers: number) => `${OURS.appends}, ${figure(writers)} writers`;
const fastest = (results: LoadResult[]) => results.toSorted((a, b) => b.perSecond - a.perSecond)[0];

function checkMemory(run: Run, product: Product, row: Row, what: string): void {
  if (run.wants(row)) run.check({ row, what, unit: "MB", value: peakResidentMB(product.pids) }, MEMORY_TARGET);
}

function checkAgainst(run: Run, row: Row, clients: Placement, result: LoadResult, peer: string, times: number): void {
  run.check({ row, what: placed("3 × 3", clients), ...throughput(result, peer, run.loads[peer]) }, timesPeer(times));
}

async function measureAppends(run: Run, product: Product): Promise<void> {
  await product.preheat();
  for (const clients of run.wants("appends") ? run.options.placements : []) {
    const result = await product.load(OURS.appends, { clients });
    checkAgainst(run, "appends", clients, result, BASELINE.appends, 0.4);
    checkAgainst(run, "appends", clients, result, PEER.nats, 1.25);
  }
  // These rows start from the load with spread clients, wherever the run puts the others.
  if (run.wants(...AFTER_APPENDS) && !run.loads[OURS.appends]) await product.load(OURS.appends);
  checkMemory(run, product, "memory", "largest node, appends");
}

async function measurePuts(run: Run, product: Product): Promise<void> {
  await product.preheat({ work: puts });
  for (const clients of run.options.placements)
    checkAgainst(run, "puts", clients, await product.load(OURS.puts, { work: puts, clients }), PEER.etcd9, 6);
  checkMemory(run, product, "memory", "largest node, appends then puts");
}

const threeSites: Stage = {
  name: "3 × 3",
  rows: ["appends", "puts", ...AFTER_APPENDS],
  async run(run) {
    const product = await Product.start(run, { shape: [3, 3, 3] });
    if (run.wants("appends", ...AFTER_APPENDS)) await measureAppends(run, product);
    if (run.wants("puts", "memory")) await measurePuts(run, product);
    for (const writers of MANY_WRITERS) {
      const needed = run.wants("wan-throughput") || (run.wants("overload") && writers === TEN_TIMES);
      if (needed) await product.load(crowded(writers), { pace: { writers } });
    }
    if (run.wants("overload")) await overload(run, product, run.loads[OURS.appends]);
  },
};

async function overload(run: Run, product: Product, full: LoadResult): Promise<void> {
  const crowd = throughput(run.loads[crowded(TEN_TIMES)], "full load", full);
  run.check({ row: "overload", what: "ten times the writers", ...crowd }, timesPeer(0.8));

  // A closed loop slows down by itself. Only an open one makes the cluster push back, and then refusals are right.
  const flood = await product.load("ten times the rate", { pace: { rate: Math.max(1, 10 * full.perSecond) } });
  const failed = flood.failures.reduce(
    (sum, { code, count }) => sum + (/^(NOT_SENT|OVERLOADED)$/.test(code) ? 0 : count),
    0,
  );
  run.check(
    { row: "overload", what: "ten times the rate", ...throughput(flood, "full load", full), failed },
    timesPeer(0.5),
  );
  checkMemory(run, product, "overload", "largest node");
}

/** The peak counts from a process's start, so no other load may come before this one. */
const crowdedMemory = stagePerPlacement("3 × 3, ten times the writers", ["memory-crowded"], async (run, clients) => {
  const product = await Product.start(run, { shape: [3, 3, 3] });
  const load = { pace: { writers: TEN_TIMES }, clients };
  await product.preheat(load);
  const { failed } = await product.load("ten times the writers, new cluster", load);
  const [what, value] = [placed("largest node", clients), peakResidentMB(product.pids)];
  run.check({ row: "memory-crowded", what, unit: "MB", value, failed }, MEMORY_TARGET);
});

const secured: Stage = {
  name: "3 × 3, CURVE",
  rows: ["curve"],
  async run(run) {
    const product = await Product.start(run, { shape: [3, 3, 3], curve: true });
    await product.preheat();
    const measured = throughput(await product.load(OURS.curve), "without", run.loads[OURS.appends]);
    run.check({ row: "curve", what: "3 × 3", ...measured }, timesPeer(0.75));
  },
};

const delayed: Stage = {
  name: "3 × 3, ca/va/ir, many writers",
  rows: ["wan-throughput"],
  async run(run) {
    const product = await Product.start(run, { shape: [3, 3, 3], rttMs: regionRttMs });
    await product.preheat();
    const results = [];
    for (const writers of MANY_WRITERS)
      results.push(await product.load(`${crowded(writers)}, ca/va/ir`, { pace: { writers } }));
    const baselines = [OURS.appends, ...MANY_WRITERS.map(crowded)].flatMap((name) => run.loads[name] ?? []);
    const best = fastest(results);
    const what = `3 × 3, ${figure(MANY_WRITERS[results.indexOf(best)])} writers`;
    run.check(
      { row: "wan-throughput", what, ...throughput(best, "best without delay", fastest(baselines)) },
      timesPeer(0.8),
    );
  },
};

export const THROUGHPUT_STAGES = [threeSites, ...crowdedMemory, secured, delayed];
