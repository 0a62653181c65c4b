import { readFileSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { runTool } from "../deploy/tools.js";
import { scratch } from "../support/scratch.js";

const WRITES = 120;

/** The writes fill several logs. Each deletion is an unsynced write among them. */
const PROGRAM = `
import { writeSync } from "node:fs";
import { LevelDisk } from "./dist/storage/level.js";
const [folder, deletes] = process.argv.slice(1);
const disk = await LevelDisk.open(folder, true);
const key = (number) => Buffer.from(String(number).padStart(4, "0").padEnd(deletes ? 40_000 : 4));
let clearing;
for (let number = 0; number < ${WRITES}; number++) {
  await disk.write([{ key: key(number), value: Buffer.alloc(150_000) }]);
  writeSync(1, "acknowledged");
  if (deletes) clearing = disk.clear({ from: key(number - (number % 4)), to: key(number + 1) });
  if (number % 2) await clearing;
}
await disk.close();`;

/** Each call with the lines of the trace at which it began and ended, as threads interleave. */
function callsIn(trace: string) {
  const calls = [];
  const unfinished = new Map();
  for (const [at, line] of trace.split("\n").entries()) {
    const [, thread, text = ""] = /^(\d+) +(.*)/.exec(line) ?? [];
    if (text.startsWith("<...")) unfinished.get(thread).end = at;
    else calls.push({ text, start: at, end: at });
    if (text.endsWith("<unfinished ...>")) unfinished.set(thread, calls.at(-1));
  }
  return calls;
}

test.for([
  ["alone", ""],
  ["beside deletions", "yes"],
])("a write %s is acknowledged only once the name of its log is durable", ([, deletes], context) => {
  const root = realpathSync(scratch());
  const [folder, trace] = [join(root, "db"), join(root, "trace")];
  const strace = ["-f", "--seccomp-bpf", "-y", "-o", trace, "-e", "trace=openat,fsync,fdatasync,write"];
  const program = [process.execPath, "--input-type=module", "-e", PROGRAM, folder, deletes];
  expect(runTool(context, "strace", [...strace, ...program])).toMatchObject({ status: 0 });

  const calls = callsIn(readFileSync(trace, "utf8"));
  const matching = (pattern: RegExp) => calls.filter(({ text }) => pattern.test(text));
  const logOf = ({ text }) => /\d+\.log/.exec(text)[0];
  const created = new Map(matching(/^openat.*\.log".*O_CREAT/).map((call) => [logOf(call), call.end]));
  const logSyncs = matching(/^fdatasync\(.*\.log>/);
  const folderSyncs = matching(/^fsync\(.*\/db>/);
  const acknowledgements = matching(/^write\(1<.*acknowledged/);
  expect([acknowledgements.length, logSyncs.length]).toEqual([WRITES, WRITES]);
  expect(created.size).toBeGreaterThan(3);

  const early = acknowledgements.filter((acknowledged, number) => {
    const createdAt = created.get(logOf(logSyncs[number]));
    return !folderSyncs.some(({ start, end }) => start > createdAt && end < acknowledged.start);
  });
  expect(early.length).toBe(0);
  // LevelDB syncs the folder with each change of its manifest.
  expect(folderSyncs.length - matching(/^fdatasync\(.*MANIFEST/).length).toBeLessThanOrEqual(created.size);
});
