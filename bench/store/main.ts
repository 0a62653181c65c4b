// The key-value store at the sizes that its limits promise, beside etcd.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { Command, InvalidArgumentError, Option } from "commander";
import { table } from "../../src/cli/output.js";
import { messageOf } from "../../src/common/text.js";
import { figure } from "../checks.js";
import { commit, describeMachine, packageVersion } from "../machine.js";
import { Resources } from "../resources.js";
import { versionsOf } from "../systems/programs.js";
import { deletePrefix, largeStore, scan } from "./cases/keys.js";
import { expiry, renewals, stalledDisk, watchedExpiry } from "./cases/leases.js";
import { locks } from "./cases/locks.js";
import { idleWatches, stalledWatchers, watchLimit } from "./cases/watches.js";
import { linesOf, markdown, type Result, remarksOn } from "./report.js";
import { SYSTEMS } from "./system.js";
import { type Case, type Outcome, Trial } from "./trial.js";

const CASES: Record<string, Case> = {
  expiry,
  "watched-expiry": watchedExpiry,
  renewals,
  "stalled-disk": stalledDisk,
  "idle-watches": idleWatches,
  "watch-limit": watchLimit,
  "stalled-watchers": stalledWatchers,
  locks,
  delete: deletePrefix,
  "large-store": largeStore,
  scan,
};
const NAMES = Object.keys(CASES);
const NOT_RUN: Outcome = { end: "not run", note: "the run had ended", figures: {}, waits: {}, peakResidentMB: [] };

const listOf = (known: readonly string[]) => (text: string) => {
  if (text.split(",").every((name) => known.includes(name))) return text.split(",");
  throw new InvalidArgumentError(`Choose from ${known.join(", ")}.`);
};

function positive(text: string): number {
  if (!(Number(text) > 0 && Number(text) <= 1000)) throw new InvalidArgumentError("Use a number above 0, up to 1000.");
  return Number(text);
}

async function benchmark({
  only = NAMES,
  size,
  systems = SYSTEMS,
  scale,
  patience,
  minutes,
  data,
  out,
}): Promise<void> {
  let endMs = performance.now() + 60_000 * minutes;
  const versions = {
    "mencius-n": packageVersion("."),
    commit: commit(),
    node: process.versions.node,
    ...(systems.includes("etcd") && { ...versionsOf(["etcd"]), etcd3: packageVersion("node_modules/etcd3") }),
  };
  const root = mkdtempSync(join(data, "mencius-bench-"));
  const resources = new Resources(root);
  process.once("exit", () => rmSync(root, { recursive: true, force: true, maxRetries: 5 }));
  let trial: Trial | undefined;
  const interrupt = () => {
    endMs = 0;
    trial?.fail(new Error("Interrupted"));
  };
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, interrupt);
  const machine = describeMachine(root);
  if (machine.fileSystem === "tmpfs") console.error(`${data} is in memory, where a sync costs nothing; pass --data`);

  const results: Result[] = [];
  const header = { date: new Date().toISOString(), machine, versions, scale };
  const save = () => {
    if (!out) return;
    const judged = results.map((result) => ({ ...result, lines: linesOf(result, CASES[result.name]) }));
    mkdirSync(dirname(out), { recursive: true });
    writeFileSync(out, `${JSON.stringify({ ...header, results: judged }, null, 2)}\n`);
  };
  save();
  for (const each of size === "both" ? ["usual", "large"] : [size]) {
    for (const name of only.filter((name) => CASES[name][each])) {
      const { count, limitSeconds } = CASES[name][each];
      const result: Result = { name, size: each, count: Math.ceil(scale * count), outcomes: {} };
      results.push(result);
      for (const system of systems.filter((system) => system === "mencius" || !CASES[name].productOnly)) {
        const limitMs = Math.min(1000 * limitSeconds * patience, endMs - performance.now());
        trial = new Trial(resources, system, result.count);
        const outcome = limitMs > 0 ? await trial.run(CASES[name], limitMs) : NOT_RUN;
        result.outcomes[system] = outcome;
        const summary = [`${figure(outcome.seconds ?? 0)} s`, ...remarksOn(outcome)].join("; ");
        console.error(`${name}, ${figure(result.count)}, ${system}: ${summary}`);
        save();
      }
    }
  }

  results.sort((a, b) => NAMES.indexOf(a.name) - NAMES.indexOf(b.name));
  const judged = results
    .flatMap((result) => linesOf(result, CASES[result.name]))
    .filter(({ met }) => met !== undefined);
  console.log(`${table(Object.entries({ ...machine, ...versions }))}\n\n${markdown(results, CASES)}\n`);
  console.log(
    `${judged.filter(({ met }) => met).length} of ${judged.length} met. For disk use: npm run bench:retention`,
  );
  if (results.some(({ outcomes }) => Object.values(outcomes).some(({ end }) => end === "failed"))) process.exitCode = 1;
}

await new Command("npm run bench:store --")
  .description(
    "Measures the last build. A missed target or time limit is a result; a case that fails makes the exit status 1.",
  )
  .option("--only <case,...>", "run these cases only", listOf(NAMES))
  .addOption(
    new Option("--size <size>", "large is ten times usual").choices(["usual", "large", "both"]).default("both"),
  )
  .option("--systems <name,...>", `default: ${SYSTEMS.join()}`, listOf(SYSTEMS))
  .option("--scale <factor>", "multiplies every size, such as 0.01 for a smoke run", positive, 1)
  .option("--patience <factor>", "multiplies each case's time limit", positive, 1)
  .option("--minutes <n>", "the time limit of the whole run", positive, 12)
  .option("--data <dir>", "a folder on the disk to measure", tmpdir())
  .option("--out <file>", "also write the results as JSON")
  .addHelpText("after", `\nCases:\n${table(Object.entries(CASES).map(([name, { title }]) => ["", name, title]))}`)
  .action(benchmark)
  .parseAsync()
  .catch((error) => {
    console.error(messageOf(error));
    process.exitCode = 1;
  });
// The clients of a case that ran out of time may still be retrying.
process.stdout.write("", () => process.exit());
