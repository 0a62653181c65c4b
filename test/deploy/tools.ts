import { spawnSync } from "node:child_process";
import type { TestContext } from "vitest";

/** Runs another project's checker. Where it is not installed, the test is skipped, and says so. */
export function runTool({ skip }: Pick<TestContext, "skip">, tool: string, args: string[]) {
  const { error, status, stdout, stderr } = spawnSync(tool, args, { encoding: "utf8" });
  if ((error as NodeJS.ErrnoException)?.code === "ENOENT") {
    console.warn(`Skipping a test, as ${tool} is not installed`);
    skip(`${tool} is not installed`);
  }
  return { status, stdout, stderr };
}
