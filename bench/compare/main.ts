// Two builds of the product in alternating runs, so that a change in the host's speed hits both alike.
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { Command, InvalidArgumentError } from "commander";
import { messageOf } from "../../src/common/text.js";
import type { Check } from "../checks.js";
import { BUILD_VARIABLE } from "../measured-build.js";
import { addSharedOptions, argumentsOf, type SharedOptions } from "../options.js";
import type { Row } from "../rows.js";
import { build, resolveRevision, WORKING_TREE } from "./builds.js";
import { describeComparison, type Side } from "./summary.js";

const DEFAULT_ROWS: Row[] = ["appends-lan", "puts-lan", "idle-lan"];

interface Options extends SharedOptions {
  readonly rounds: number;
  readonly out?: string;
}

const root = mkdtempSync(join(tmpdir(), "mencius-compare-"));
const nameOf = (revision: string) => (revision === WORKING_TREE ? "working tree" : revision);
const folderOf = (revision: string) => join(root, revision === WORKING_TREE ? "tree" : revision);
let running: ChildProcess | undefined;
let isStopping = false;

function roundCount(text: string): number {
  if (/^[1-9]\d{0,2}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Use a whole number from 1 to 999.");
}

/** The benchmark runs from the copy of the working tree, so both sides get the same load even if the tree is edited. */
async function measure(revision: string, options: SharedOptions): Promise<{ checks: Check[]; errors: string[] }> {
  const file = join(root, "results.json");
  rmSync(file, { force: true });
  const args = ["--import", "tsx", "bench/main.ts", ...argumentsOf(options), "--no-peers", "--out", file];
  running = spawn(process.execPath, args, {
    cwd: folderOf(WORKING_TREE),
    env: { ...process.env, [BUILD_VARIABLE]: folderOf(revision) },
    stdio: ["ignore", "ignore", "inherit"],
  });
  const [status] = await once(running, "exit");
  if (!existsSync(file)) throw new Error(`The benchmark did not start on ${nameOf(revision)}`);
  const { checks, errors } = JSON.parse(readFileSync(file, "utf8"));
  return { checks, errors: status === 0 || errors.length > 0 ? errors : ["the run ended early"] };
}

async function compare(first: string, second: string, { rounds, out, ...chosen }: Options): Promise<void> {
  const options = { ...chosen, only: chosen.only ?? DEFAULT_ROWS, data: resolve(chosen.data) };
  const revisions = [first, second].map(resolveRevision);
  for (const revision of new Set([WORKING_TREE, ...revisions])) {
    console.error(`Building ${nameOf(revision)}`);
    build(revision, folderOf(revision));
  }

  const sides = revisions.map((revision): Side => ({ name: nameOf(revision), runs: [] })) as [Side, Side];
  const errors: string[] = [];
  for (let round = 1; round <= rounds; round++) {
    // The sides take turns to go first, so that a steady drift favours neither.
    for (const place of round % 2 === 1 ? [0, 1] : [1, 0]) {
      if (isStopping) break;
      const { name, runs } = sides[place];
      console.error(`Round ${round} of ${rounds}: ${name}`);
      const result = await measure(revisions[place], options);
      runs.push(result.checks);
      errors.push(...result.errors.map((error) => `${name}, round ${round}: ${error}`));
      if (out) save(out, { options, sides, errors });
    }
  }
  console.log(describeComparison(sides));
  if (errors.length > 0) throw new Error(`Not measured in full:\n${errors.join("\n")}`);
}

function save(file: string, results: object): void {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, `${JSON.stringify(results, null, 2)}\n`);
}

process.once("exit", () => rmSync(root, { recursive: true, force: true }));
for (const signal of ["SIGINT", "SIGTERM"]) {
  process.on(signal, () => {
    isStopping = true;
    running?.kill("SIGTERM");
  });
}

await addSharedOptions(new Command("npm run bench:compare --"))
  .description(`Builds two commits and measures them in turn, without peers. Default rows: ${DEFAULT_ROWS.join(", ")}.`)
  .argument("<first>", `a commit, or "${WORKING_TREE}" for the working tree`)
  .argument("[second]", "the same", WORKING_TREE)
  .option("--rounds <n>", "how often each side is measured", roundCount, 3)
  .option("--out <file>", "also write every run's figures as JSON")
  .action(compare)
  .parseAsync()
  .catch((error) => {
    console.error(messageOf(error));
    process.exitCode = 1;
  });
