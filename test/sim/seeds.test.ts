import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { launch } from "../support/processes.js";
import { MUTATIONS, mutate } from "./mutations.js";
import { simulate } from "./run.js";

// In a process of their own, the seeds run at twice the speed that they have under the test runner's loader.
test.each([1, 101])("100 seeds from %i keep every promise, and recover after healing", async (from) => {
  const soak = new URL("soak.ts", import.meta.url).pathname;
  const { status, stdout } = await launch(["--import", "tsx", soak, "--from", `${from}`, "--seeds", "100"]).done;
  expect(stdout).toMatch(/^100 seeds from \d+, \d{4,} entries, [1-9]\d+ snapshots, 0 failed\n$/);
  expect(status).toBe(0);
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
