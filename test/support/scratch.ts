import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";

/** A folder that is removed after the test, and after everything that the test starts later. */
export function scratch(): string {
  const folder = mkdtempSync(join(tmpdir(), "mencius-test-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

let blocks = 0;

/** The start of a block of ports. Workers have separate ranges, and each takes its blocks in turn. */
export function firstPort(): number {
  const worker = Number(process.env.VITEST_POOL_ID ?? 0) % 4;
  return 10_000 + 5000 * worker + 200 * ((process.pid + blocks++) % 24);
}
