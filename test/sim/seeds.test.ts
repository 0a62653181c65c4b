import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { MUTATIONS, mutate } from "./mutations.js";
import { simulate } from "./run.js";

/** Only branches that several of these seeds reach, since any change to the product shifts the schedules. */
const MAIN_BRANCHES = [
  "backlog refusal",
  "done: add site",
  "done: evict",
  "done: remove site",
  "done: restore",
  "done: switch commit",
  "done: upgrade",
  "early batch in the merger",
  "fence carried into a later epoch",
  "forwarded requests logged",
  "forwarded requests taken back",
  "frame of 64 KiB or more",
  "leap within an epoch",
  "machine halted",
  "node evicted",
  "node superseded",
  "overlapping changes of sites",
  "overruled value suggested again in the site log",
  "overruled value suggested again in the WAN",
  "request expired, or leapt over",
  "skip announced under a lease",
  "skip lease ended by another node",
  "slow command",
  "snapshot between sites",
  "snapshot within a site",
  "state copied before a leap",
  "key: repeat recognised",
  "lock: taken",
  "outage",
  "read: linearizable",
  "watch: event",
];

test("200 seeds keep every promise, recover after healing, and reach the main branches", {
  timeout: 490_000,
}, async () => {
  const args = ["--import", "tsx", new URL("bundled.ts", import.meta.url).pathname, "--from", "1", "--seeds", "200"];
  const soak = promisify(execFile)(process.execPath, args, { timeout: 480_000 });
  const { stdout, stderr } = await soak.catch((failed) => failed);
  expect(stdout).toMatch(/^200 seeds from 1, \d{4,} entries, [1-9]\d* snapshots, [1-9]\d* early results, 0 failed\n$/);
  const reached = [...stderr.matchAll(/^ *\d+ {2}(.+)$/gm)].map(([, name]) => name);
  expect(MAIN_BRANCHES.filter((name) => !reached.includes(name))).toEqual([]);
});

test("a seed replays exactly", async () => {
  const run = async (seed) => {
    const trace = [];
    return { trace, ...(await simulate(seed, (line) => trace.push(line))) };
  };
  const first = await run(7);
  expect(await run(7)).toEqual(first);
  expect((await run(8)).stream).not.toEqual(first.stream);
});

test.each(MUTATIONS)("the mutation of $name still fits the source", (mutation) => {
  const source = readFileSync(new URL(`../../${mutation.file}`, import.meta.url), "utf8");
  expect(mutate(source, mutation)).not.toBe(source);
});
