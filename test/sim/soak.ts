// Runs a range of seeds, or replays one with its trace: soak.ts [--from N] [--seeds N] [--until PATTERN] | --replay N
import { parseArgs } from "node:util";
import { simulate } from "./run.js";

const { values } = parseArgs({
  options: {
    from: { type: "string", default: "1" },
    seeds: { type: "string", default: "20000" },
    replay: { type: "string" },
    until: { type: "string" },
  },
});
const [from, seeds] = values.replay ? [Number(values.replay), 1] : [Number(values.from), Number(values.seeds)];
if (!Number.isSafeInteger(from) || !(seeds >= 1)) throw new Error("--from, --seeds and --replay take whole numbers");

let [ran, failed, entries, snapshots, early] = [0, 0, 0, 0, 0];
const changes = new Map();
for (let seed = from; seed < from + seeds; seed++) {
  ran++;
  try {
    const run = await simulate(seed, values.replay ? console.log : undefined);
    entries += run.stream.length;
    snapshots += run.snapshots;
    early += run.early;
    for (const kind of run.changes) changes.set(kind, (changes.get(kind) ?? 0) + 1);
  } catch (error) {
    failed++;
    const line = `seed ${seed}: ${values.replay ? error.stack : error.message}`;
    console.log(line);
    if (values.until && new RegExp(values.until).test(line)) break;
  }
  if (ran % 1000 === 0) console.error(`${ran} of ${seeds} seeds, ${failed} failed`);
}
console.error(
  [...changes]
    .sort()
    .map(([kind, count]) => `${kind}: ${count}`)
    .join(", "),
);
console.log(
  `${ran} seeds from ${from}, ${entries} entries, ${snapshots} snapshots, ${early} early results, ${failed} failed`,
);
process.exitCode = failed > 0 ? 1 : 0;
