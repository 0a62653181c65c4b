// The longest pause in acknowledgements after each fault: 3 × 3 real processes, ca/va/ir delays, default settings.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { table } from "../src/cli/output.js";
import { LocalCluster } from "../src/dev/local-cluster.js";
import { regionRttMs } from "../src/dev/regions.js";
import { aroundSite, cut, freeze, kill, speakerOf, statusOf, wanOf } from "../test/support/faults.js";
import { Load } from "../test/support/load.js";

const { values } = parseArgs({ options: { runs: { type: "string", default: "3" }, only: { type: "string" } } });
const between = (a, b) => (from, to) => (from === a && to === b) || (from === b && to === a);
const othersOf = (cluster, node) => cluster.nodesOf(node.site).filter((other) => other !== node);

// Each fault is aimed at site ca. `served` lists the sites that keep their quorums.
const FAULTS = [
  { name: "node killed", limitMs: 500, start: (c, [ca]) => kill(c, [othersOf(c, ca)[0]]) },
  { name: "speaker killed", limitMs: 500, start: (c, [ca]) => kill(c, [ca]) },
  { name: "all speakers killed", limitMs: 750, start: (c, speakers) => kill(c, speakers) },
  { name: "speaker frozen", limitMs: 1000, start: (_, [ca]) => freeze(ca) },
  { name: "speaker stopped cleanly", limitMs: 500, start: (c, [ca]) => ca.stop().then(() => () => c.start([ca])) },
  { name: "speaker loses its WAN links", limitMs: 2000, start: (c, [ca]) => cut(c, wanOf(ca)) },
  { name: "site killed", limitMs: 800, served: [1, 2], start: (c) => kill(c, c.nodesOf(0)) },
  { name: "site cut off", limitMs: 1500, served: [1, 2], start: (c) => cut(c, aroundSite(0)) },
  { name: "site without its majority", limitMs: 1500, served: [1, 2], start: (c, [ca]) => kill(c, othersOf(c, ca)) },
  {
    name: "chain inside a site",
    limitMs: 3000,
    lan: true,
    start: (c, [ca]) => cut(c, between(ca, othersOf(c, ca)[0])),
  },
  {
    name: "chain of sites",
    limitMs: 3000,
    start: (c) => cut(c, (from, to) => from.site + to.site === 2 && from.site !== 1),
  },
  {
    name: "one-way loss between sites",
    limitMs: 3000,
    start: (c) => cut(c, (from, to) => from.site === 0 && to.site === 1),
  },
];

async function measure({ start, served = [0, 1, 2], lan = false }): Promise<number[]> {
  const root = mkdtempSync(join(tmpdir(), "mencius-bench-"));
  const cluster = new LocalCluster({
    shape: [3, 3, 3],
    root,
    firstPort: 8100,
    rttMs: regionRttMs,
    http: false,
    proxyAll: lan,
  });
  try {
    await cluster.prepare();
    await cluster.start();
    const load = await Load.start(cluster, { intervalMs: 25, timeoutMs: 30_000 });
    await sleep(3000);
    const speakers = await Promise.all([0, 1, 2].map((site) => speakerOf(cluster, site)));
    const faultMs = performance.now();
    const heal = await start(cluster, speakers);
    await load.progress(served);
    await sleep(2000);
    const healMs = performance.now();
    await heal();
    await load.progress();
    await sleep(500);
    const endMs = performance.now();
    await load.check();
    if (!(await statusOf(speakers[0])).ready) throw new Error("A node did not come back");
    return [load.longestPause(served, faultMs, healMs), load.longestPause(served, healMs, endMs)];
  } finally {
    await cluster.stop("SIGKILL");
    rmSync(root, { recursive: true });
  }
}

const rows = [["FAULT", "TARGET MS", "PAUSE MS, EACH RUN", "WORST / TARGET", "PAUSE ON RETURN MS"]];
for (const fault of FAULTS.filter(({ name }) => name.includes(values.only ?? ""))) {
  const runs = [];
  while (runs.length < Number(values.runs)) runs.push(await measure(fault));
  const [pauses, returns] = [0, 1].map((column) => runs.map((run) => run[column]));
  const ratio = (Math.max(...pauses) / fault.limitMs).toFixed(2);
  rows.push([fault.name, String(fault.limitMs), pauses.join(" "), ratio, returns.join(" ")]);
  console.error(rows.at(-1).join("  "));
}
console.log(table(rows));
