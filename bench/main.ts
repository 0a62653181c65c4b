// The product and its peers on loopback, in one run, each row held against its target.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { Command, InvalidArgumentError } from "commander";
import { table } from "../src/cli/output.js";
import { messageOf } from "../src/common/text.js";
import { describeChecks, forComparison } from "./checks.js";
import { commit, describeMachine, packageVersion, watchSteal } from "./machine.js";
import { ROWS, type Row } from "./rows.js";
import { Run } from "./run.js";
import { BANDWIDTH_STAGES } from "./stages/bandwidth.js";
import { LATENCY_STAGES } from "./stages/latency.js";
import { PEER_STAGES } from "./stages/peers.js";
import { SLOW_MEMBER_STAGES } from "./stages/slow-members.js";
import { SPEAKER_STAGES } from "./stages/speakers.js";
import { THROUGHPUT_STAGES } from "./stages/throughput.js";
import { WAITING_STAGES } from "./stages/waiting.js";
import { versionsOf } from "./systems/programs.js";

const ALL_ROWS = Object.keys(ROWS) as Row[];

function rowList(text: string): string[] {
  const unknown = text.split(",").find((row) => !Object.hasOwn(ROWS, row));
  if (unknown !== undefined) throw new InvalidArgumentError(`The rows are ${ALL_ROWS.join(", ")}.`);
  return text.split(",");
}

function seconds(text: string): number {
  if (!(Number(text) > 0 && Number(text) <= 3600))
    throw new InvalidArgumentError("Use seconds, above 0 and up to 3600.");
  return Number(text);
}

async function benchmark({ only: rows = ALL_ROWS, seconds, warmUp, data, out }): Promise<void> {
  const stages = [
    ...PEER_STAGES,
    ...THROUGHPUT_STAGES,
    ...BANDWIDTH_STAGES,
    ...LATENCY_STAGES,
    ...SLOW_MEMBER_STAGES,
    ...SPEAKER_STAGES,
    ...WAITING_STAGES,
  ].filter((stage) => stage.rows.some((row) => rows.includes(row)));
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
  const run = new Run({ rows, root, warmUpMs: 1000 * warmUp, durationMs: 1000 * seconds });
  const { checks, loads, errors } = run;
  const header = { date: new Date().toISOString(), machine, versions, seconds, warmUpSeconds: warmUp };
  const save = () => {
    if (!out) return;
    mkdirSync(dirname(out), { recursive: true });
    writeFileSync(out, `${JSON.stringify({ ...header, checks, loads, errors }, null, 2)}\n`);
  };
  process.once("exit", () => rmSync(root, { recursive: true, force: true, maxRetries: 5 }));
  for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => run.endStage().finally(() => process.exit(1)));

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
await new Command("npm run bench --")
  .description(
    "Measures the last build. A missed target is a result; only a stage that breaks makes the exit status 1.",
  )
  .option("--only <row,...>", "run these rows only", rowList)
  .option("--seconds <n>", "how long each load is measured", seconds, 8)
  .option("--warm-up <n>", "how many seconds each load runs before that", seconds, 5)
  .option("--data <dir>", "a folder on the disk to measure", tmpdir())
  .option("--out <file>", "also write the results as JSON, which bench/plot.ts draws")
  .addHelpText("after", `\nRows:\n${table(Object.entries(ROWS).map((row) => ["", ...row]))}`)
  .action(benchmark)
  .parseAsync()
  .catch((error) => {
    console.error(messageOf(error));
    process.exitCode = 1;
  });
