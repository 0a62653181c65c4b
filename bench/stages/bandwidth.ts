import { atLeast, throughput, under } from "../checks.js";
import type { Stage } from "../run.js";
import { Product } from "../systems/mencius.js";

// The links and the entries of the Mencius paper's network-bound experiment.
const LINKS = { wanBitsPerSecond: 20e6, rttMs: () => 100 };
const SIZE_BYTES = 4000;
const PAPER = { name: "the Mencius paper", value: 1550 };

export const BANDWIDTH_STAGES = [1, 3].map(
  (nodes): Stage => ({
    name: `3 × ${nodes}, 20 Mbit/s`,
    rows: ["bandwidth"],
    async run(run) {
      const product = await Product.start(run, { shape: [nodes, nodes, nodes], ...LINKS });
      const bytesBefore = product.wanBytes;
      const result = await product.load(`4,000 bytes, 3 × ${nodes}, 20 Mbit/s`, { sizeBytes: SIZE_BYTES });
      if (nodes === 1)
        run.check({ row: "bandwidth", what: "3 × 1", ...throughput(result), peer: PAPER }, atLeast(1700));

      const value = (product.wanBytes - bytesBefore) / result.acknowledgedInAll;
      const peer = { name: "one copy to each other site", value: 2 * SIZE_BYTES };
      const what = `3 × ${nodes}, WAN bytes per entry`;
      // The margin is for headers, votes and heartbeats.
      run.check({ row: "bandwidth", what, unit: "B", value, peer, failed: result.failed }, under(1.05 * peer.value));
    },
  }),
);
