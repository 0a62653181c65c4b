// The longest pause in acknowledgements while 1 × 1 grows to 3 × 3: real processes, ca/va/ir delays, default settings.
import { execFile } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { table } from "../src/cli/output.js";
import { LocalCluster } from "../src/dev/local-cluster.js";
import { CLI } from "../src/dev/local-node.js";
import { regionRttMs } from "../src/dev/regions.js";
import { foundWith } from "../test/support/founders.js";
import { Load } from "../test/support/load.js";

const TARGET_MS = 2000;
const WRITER = { intervalMs: 25, timeoutMs: 30_000 };

const root = mkdtempSync(join(tmpdir(), "mencius-bench-"));
const cluster = new LocalCluster({ shape: [3, 3, 3], root, firstPort: 8100, rttMs: regionRttMs, http: false });
try {
  await cluster.prepare();
  const [first, second, third] = cluster.nodes;
  const flags = ["--config", await foundWith(cluster, [first]), "--endpoints", first.endpoint, "--wait"];
  const load = await Load.start(cluster, { nodes: [first], others: [], ...WRITER });
  const rows = [["STEP", "TOOK MS", "PAUSE MS", "PAUSE / TARGET"]];
  await sleep(2000);
  for (const { step, nodes } of [
    { step: "member add ca-2", nodes: [second] },
    { step: "member add ca-3", nodes: [third] },
    { step: "site add va", nodes: cluster.nodesOf(1) },
    { step: "site add ir", nodes: cluster.nodesOf(2) },
  ]) {
    const startMs = performance.now();
    for (const node of nodes) node.start();
    await promisify(execFile)(process.execPath, [CLI, ...step.split(" "), ...flags]);
    const tookMs = Math.round(performance.now() - startMs);
    for (const node of nodes) await load.add(node, WRITER);
    await sleep(2000);
    await load.progress();
    const pauseMs = load.longestPause([0, 1, 2], startMs, performance.now());
    rows.push([step, String(tookMs), String(pauseMs), (pauseMs / TARGET_MS).toFixed(2)]);
  }
  await load.check();
  console.log(`${table(rows)}\n\nAll ${load.history.length} calls succeeded, and the nine streams are equal.`);
} finally {
  await cluster.stop("SIGKILL");
  rmSync(root, { recursive: true });
}
