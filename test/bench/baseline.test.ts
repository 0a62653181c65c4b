import { ClassicLevel } from "classic-level";
import { expect, onTestFinished, test } from "vitest";
import { Resources } from "../../bench/resources.js";
import { startBaseline } from "../../bench/systems/baseline.js";
import { floorsOf } from "../../src/bench/floors.js";
import { regionRttMs } from "../../src/dev/regions.js";
import { firstPort, scratch } from "../support/scratch.js";

async function contentOf(folder: string): Promise<string> {
  const db = new ClassicLevel(folder);
  const batches = await db.values().all();
  await db.close();
  return batches.join();
}

test("the baseline waits for a majority of sites, and stores each append at all nine nodes", async () => {
  const resources = new Resources(scratch());
  onTestFinished(() => resources.endStage());
  const { groups, folders, stop } = await startBaseline(resources, firstPort(), regionRttMs);
  const { majority } = floorsOf(3, regionRttMs);
  const payloads = groups.map((_, site) => `written at site ${site}`);
  for (const [site, [write]] of groups.entries()) {
    const startMs = performance.now();
    await write(Buffer.from(payloads[site]), 0);
    expect(performance.now() - startMs).toBeGreaterThan(majority[site]);
  }
  // No answer waits for the farthest site's copies or the slower standby's, so give those time to land.
  for (let round = 0; round < 10; round++) await Promise.all(groups.map(([write]) => write(Buffer.alloc(1), 0)));
  await stop();

  expect(folders).toHaveLength(9);
  for (const folder of folders) {
    const content = await contentOf(folder);
    for (const payload of payloads) expect(content).toContain(payload);
  }
  await expect(groups[0][0](Buffer.alloc(1), 0)).rejects.toThrow("has stopped");
});
