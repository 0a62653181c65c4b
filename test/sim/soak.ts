// Runs a range of seeds, or replays one with its trace:
// soak.ts [--from N] [--seeds N] [--jobs N] [--until PATTERN] | --replay N
import { type ChildProcess, fork } from "node:child_process";
import { parseArgs } from "node:util";
import { addCounts } from "./reached.js";
import { simulate } from "./run.js";

const { values } = parseArgs({
  options: {
    from: { type: "string", default: "1" },
    seeds: { type: "string", default: "20000" },
    jobs: { type: "string", default: "1" },
    replay: { type: "string" },
    until: { type: "string" },
    worker: { type: "boolean" },
  },
});
const [from, seeds] = values.replay ? [Number(values.replay), 1] : [Number(values.from), Number(values.seeds)];
const jobs = values.replay ? 1 : Number(values.jobs);
if (![from, seeds, jobs].every(Number.isSafeInteger) || seeds < 1 || jobs < 1) {
  throw new Error("--from, --seeds, --jobs and --replay take whole numbers");
}
// Nearly every frame and record is a small slice of this pool.
Buffer.poolSize = 64 * 1024;

async function runHere(seed: number) {
  try {
    const { stream, ...counts } = await simulate(seed, values.replay ? console.log : undefined);
    return { ...counts, entries: stream.length };
  } catch (error) {
    return { failure: values.replay ? error.stack : error.message };
  }
}

/** Runs seeds in another process, one at a time. A process that dies fails its seed, and the next seed gets a new one. */
function startWorker() {
  let child: ChildProcess | undefined;
  const run = (seed: number) =>
    new Promise((resolve) => {
      child ??= fork(process.argv[1], ["--worker"]);
      child.removeAllListeners("exit").removeAllListeners("message");
      child.on("message", resolve).on("exit", (code, signal) => {
        child = undefined;
        resolve({ failure: `its process ended with ${signal ?? code}` });
      });
      child.send(seed);
    });
  return { run, stop: () => child?.disconnect() };
}

async function soak(): Promise<void> {
  const total = { ran: 0, failed: 0, entries: 0, snapshots: 0, early: 0 };
  const reached = new Map();
  let [next, end] = [from, from + seeds];

  const record = (seed: number, outcome) => {
    total.ran++;
    if ("failure" in outcome) {
      total.failed++;
      const line = `seed ${seed}: ${outcome.failure}`;
      console.log(line);
      if (values.until && new RegExp(values.until).test(line)) end = next;
    } else {
      for (const name of ["entries", "snapshots", "early"]) total[name] += outcome[name];
      addCounts(reached, outcome.reached);
    }
    if (total.ran % 1000 === 0) console.error(`${total.ran} of ${seeds} seeds, ${total.failed} failed`);
  };
  const work = async () => {
    const worker = jobs > 1 ? startWorker() : undefined;
    for (let seed = next++; seed < end; seed = next++) record(seed, await (worker?.run ?? runHere)(seed));
    worker?.stop();
  };
  await Promise.all(Array.from({ length: jobs }, work));

  const { ran, failed, entries, snapshots, early } = total;
  for (const [name, count] of [...reached].sort()) console.error(`${String(count).padStart(9)}  ${name}`);
  console.log(
    `${ran} seeds from ${from}, ${entries} entries, ${snapshots} snapshots, ${early} early results, ${failed} failed`,
  );
  process.exitCode = failed > 0 ? 1 : 0;
}

if (values.worker) process.on("message", async (seed: number) => process.send(await runHere(seed)));
else await soak();
