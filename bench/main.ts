// The product and its peers on loopback, in one run, each row held against its target.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { Command } from "commander";
import { table } from "../src/cli/output.js";
import { messageOf } from "../src/common/text.js";
import { describeChecks, forComparison } from "./checks.js";
import { commit, describeMachine, packageVersion, watchSteal } from "./machine.js";
import { addSharedOptions, type SharedOptions } from "./options.js";
import { ROWS, type Row } from "./rows.js";
import { isChosen, Run } from "./run.js";
import { STAGES } from "./stages/all.js";
import { versionsOf } from "./systems/programs.js";

const ALL_ROWS = Object.keys(ROWS) as Row[];

interface Options extends SharedOptions {
  readonly peers: boolean;
  readonly out?: string;
}

async function benchmark(options: Options): Promise<void> {
  const { only: rows = ALL_ROWS, clients, peers, seconds, warmUp, preheat, data, out } = options;
  const durations = { preheatMs: 1000 * preheat, warmUpMs: 1000 * warmUp, durationMs: 1000 * seconds };
  const settings = { rows, placements: clients, withPeers: peers, ...durations };
  const stages = STAGES.filter((stage) => isChosen(stage, settings));
  const versions = {
    "mencius-n": packageVersion("."),
    commit: commit(),
    node: process.versions.node,
    ...versionsOf([...new Set(stages.flatMap((stage) => stage.needs ?? []))]),
    etcd3: packageVersion("node_modules/etcd3"),
    "@nats-io/jetstream": packageVersion("node_modules/@nats-io/jetstream"),
  };
  const root = mkdtempSync(join(data, "mencius-bench-"));
  const machine = describeMachine(root);
  if (machine.fileSystem === "tmpfs") console.error(`${data} is in memory, where a sync costs nothing; pass --data`);
  const run = new Run({ ...settings, root });
  const { checks, loads, errors } = run;
  const header = {
    date: new Date().toISOString(),
    machine,
    versions,
    seconds,
    warmUpSeconds: warmUp,
    preheatSeconds: preheat,
  };
  const save = () => {
    if (!out) return;
    mkdirSync(dirname(out), { recursive: true });
    writeFileSync(out, `${JSON.stringify({ ...header, checks, loads, errors }, null, 2)}\n`);
  };
  process.once("exit", () => rmSync(root, { recursive: true, force: true, maxRetries: 5 }));
  // Ctrl-C during a comparison brings both signals, and the second must not cut the clean-up short.
  let isStopping = false;
  const stop = () => {
    if (!isStopping) void run.endStage().finally(() => process.exit(1));
    isStopping = true;
  };
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, stop);

  save();
  for (const [index, stage] of stages.entries()) {
    console.error(`[${index + 1}/${stages.length}] ${stage.name}`);
    const stolenPercent = watchSteal();
    try {
      await stage.run(run);
    } catch (error) {
      errors.push(`${stage.name}: ${messageOf(error)}`);
      console.error(`  failed: ${messageOf(error)}`);
    }
    for (const check of checks) check.stolenPercent ??= stolenPercent();
    await run.endStage();
    checks.sort((a, b) => ALL_ROWS.indexOf(a.row) - ALL_ROWS.indexOf(b.row));
    save();
  }

  const missed = [...new Set(checks.filter(({ met }) => !met).map(({ row }) => row))];
  const targets = checks.filter(({ target }) => target !== forComparison.text);
  console.log(`${table(Object.entries({ ...machine, ...versions }))}\n\n${describeChecks(checks)}\n`);
  console.log(
    `${targets.filter(({ met }) => met).length} of ${targets.length} met. Rows missed: ${missed.join(", ") || "none"}`,
  );
  if (errors.length > 0) throw new Error(`Not measured in full:\n${errors.join("\n")}`);
}

// Each of a peer's servers has a handler that kills it if this process dies.
process.setMaxListeners(32);
await addSharedOptions(new Command("npm run bench --"))
  .description(
    "Measures the last build. A missed target is a result; only a stage that breaks makes the exit status 1.",
  )
  .option("--no-peers", "measure only the product, and judge no figure that needs a peer or the baseline")
  .option("--out <file>", "also write the results as JSON, which bench/plot.ts draws")
  .action(benchmark)
  .parseAsync()
  .catch((error) => {
    console.error(messageOf(error));
    process.exitCode = 1;
  });
