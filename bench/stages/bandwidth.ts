import type { LoadResult } from "../../src/bench/tally.js";
import { atLeast, atMostTimesPeer, throughput } from "../checks.js";
import { type Placement, placed } from "../placements.js";
import { type Run, type Stage, stagePerPlacement } from "../run.js";
import { Product } from "../systems/mencius.js";

// The links and the entries of the Mencius paper's network-bound experiment.
const LINKS = { wanBitsPerSecond: 20e6, rttMs: () => 100 };
const SIZE_BYTES = 4000;
const PAPER = { name: "the Mencius paper", value: 1550 };

/** The margin of `mostCopies` above 1 is for headers, votes and heartbeats. */
async function measure(run: Run, nodes: number, clients: Placement, mostCopies: number): Promise<LoadResult> {
  const product = await Product.start(run, { shape: [nodes, nodes, nodes], ...LINKS });
  const bytesBefore = product.wanBytes;
  const result = await product.load(`4,000 bytes, 3 × ${nodes}, 20 Mbit/s`, { sizeBytes: SIZE_BYTES, clients });
  const value = (product.wanBytes - bytesBefore) / result.acknowledgedInAll;
  const peer = { name: "one copy to each other site", value: 2 * SIZE_BYTES };
  const what = placed(`3 × ${nodes}, WAN bytes per entry`, clients);
  run.check({ row: "bandwidth", what, unit: "B", value, peer, failed: result.failed }, atMostTimesPeer(mostCopies));
  return result;
}

const singleNodes: Stage = {
  name: "3 × 1, 20 Mbit/s",
  rows: ["bandwidth"],
  async run(run) {
    const result = await measure(run, 1, "spread", 1.05);
    run.check({ row: "bandwidth", what: "3 × 1", ...throughput(result), peer: PAPER }, atLeast(1700));
  },
};

const threeNodes = stagePerPlacement("3 × 3, 20 Mbit/s", ["bandwidth"], async (run, clients) => {
  await measure(run, 3, clients, 1.1);
});

export const BANDWIDTH_STAGES = [singleNodes, ...threeNodes];
