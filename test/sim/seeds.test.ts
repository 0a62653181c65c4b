import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { MUTATIONS, mutate } from "./mutations.js";
import { simulate } from "./run.js";

test("200 seeds keep every promise, and recover after healing", { timeout: 490_000 }, async () => {
  const args = ["--import", "tsx", new URL("bundled.ts", import.meta.url).pathname, "--from", "1", "--seeds", "200"];
  const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 480_000 }).catch((failed) => failed);
  expect(stdout).toMatch(/^200 seeds from 1, \d{4,} entries, [1-9]\d* snapshots, [1-9]\d* early results, 0 failed\n$/);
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
