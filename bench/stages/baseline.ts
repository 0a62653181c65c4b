import { regionRttMs } from "../../src/dev/regions.js";
import { FIRST_PORT, lightLoad, type Stage, sparseLoad } from "../run.js";

/** The names of the baseline's loads. */
export const BASELINE = {
  appends: "baseline, 3 × 3",
  latency: "baseline, ca/va/ir",
  sparse: "baseline, ca/va/ir, 10 a second",
};

// Loaded on demand, as the peers' clients are.
const baseline = () => import("../systems/baseline.js");

export const BASELINE_THROUGHPUT: Stage = {
  name: BASELINE.appends,
  rows: ["appends"],
  isPeer: true,
  async run(run) {
    const { groups } = await (await baseline()).startBaseline(run, FIRST_PORT);
    await run.preheat(groups);
    await run.load(BASELINE.appends, groups);
  },
};

export const BASELINE_LATENCY: Stage = {
  name: BASELINE.latency,
  rows: ["latency", "latency-sparse"],
  isPeer: true,
  async run(run) {
    const { groups } = await (await baseline()).startBaseline(run, FIRST_PORT, regionRttMs);
    await run.preheat(groups, lightLoad(3));
    if (run.wants("latency")) await run.load(BASELINE.latency, groups, lightLoad(3));
    if (run.wants("latency-sparse")) await run.load(BASELINE.sparse, groups, sparseLoad(3));
  },
};
