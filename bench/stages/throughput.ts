import type { LoadResult } from "../../src/bench/tally.js";
import { regionRttMs } from "../../src/dev/regions.js";
import { puts } from "../built.js";
import { figure, throughput, timesPeer, under } from "../checks.js";
import { peakResidentMB } from "../machine.js";
import type { Row } from "../rows.js";
import { FULL_LOAD, type Run, type Stage } from "../run.js";
import { Product } from "../systems/mencius.js";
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

const crowded = (writers: number) => `${OURS.appends}, ${figure(writers)} writers`;
const fastest = (results: LoadResult[]) => results.toSorted((a, b) => b.perSecond - a.perSecond)[0];

function checkMemory(run: Run, product: Product, row: Row, what: string): void {
  if (run.wants(row)) run.check({ row, what, unit: "MB", value: peakResidentMB(product.pids) }, under(250));
}

const threeSites: Stage = {
  name: "3 × 3",
  rows: ["appends", "puts", "memory", "overload", "curve", "wan-throughput"],
  async run(run) {
    const product = await Product.start(run, { shape: [3, 3, 3] });
    const against = (row: Row, result: LoadResult, peer: string, times: number) =>
      run.check({ row, what: "3 × 3", ...throughput(result, peer, run.loads[peer]) }, timesPeer(times));

    const full = await product.load(OURS.appends);
    against("appends", full, PEER.etcd9, 20);
    against("appends", full, PEER.nats, 2);
    checkMemory(run, product, "memory", "largest node, appends");
    if (run.wants("puts", "memory")) {
      against("puts", await product.load(OURS.puts, { work: puts }), PEER.etcd9, 10);
      checkMemory(run, product, "memory", "largest node, appends then puts");
    }
    for (const writers of MANY_WRITERS) {
      const needed = run.wants("wan-throughput") || (run.wants("overload") && writers === TEN_TIMES);
      if (needed) await product.load(crowded(writers), { pace: { writers } });
    }
    if (run.wants("overload")) await overload(run, product, full);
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

const secured: Stage = {
  name: "3 × 3, CURVE",
  rows: ["curve"],
  async run(run) {
    const product = await Product.start(run, { shape: [3, 3, 3], curve: true });
    const measured = throughput(await product.load(OURS.curve), "without", run.loads[OURS.appends]);
    run.check({ row: "curve", what: "3 × 3", ...measured }, timesPeer(0.75));
  },
};

const delayed: Stage = {
  name: "3 × 3, ca/va/ir, many writers",
  rows: ["wan-throughput"],
  async run(run) {
    const product = await Product.start(run, { shape: [3, 3, 3], rttMs: regionRttMs });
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

export const THROUGHPUT_STAGES = [threeSites, secured, delayed];
