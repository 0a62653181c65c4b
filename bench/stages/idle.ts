import { setTimeout as sleep } from "node:timers/promises";
import { under } from "../checks.js";
import { busiestCpuPercent } from "../machine.js";
import type { Row } from "../rows.js";
import type { Stage } from "../run.js";
import { Product } from "../systems/mencius.js";

/** Clock-driven rounds go on for some seconds after the last write. */
const QUIET_AFTER_MS = 5000;

/** The cluster has worked first, so that whatever a load leaves running is counted. */
const idle = (row: Row, size: string, shape: number[]): Stage => ({
  name: `${size}, idle`,
  rows: [row],
  async run(run) {
    const product = await Product.start(run, { shape });
    await product.load(`appends before idling, ${size}`, { warmUpMs: 0, durationMs: run.options.warmUpMs });
    await sleep(QUIET_AFTER_MS);
    const value = await busiestCpuPercent(product.pids, run.options.durationMs);
    run.check({ row, what: `busiest node of ${size}`, unit: "% of a core", value }, under(1));
  },
});

export const IDLE_STAGES = [idle("idle-lan", "1 × 3", [3]), idle("idle", "3 × 3", [3, 3, 3])];
