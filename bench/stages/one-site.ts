import { appends, puts } from "../built.js";
import { forComparison, noHigherThanPeer, throughput, timesPeer } from "../checks.js";
import { placed } from "../placements.js";
import { ONE_WRITER, type Stage } from "../run.js";
import { Product } from "../systems/mencius.js";
import { PEER } from "./peers.js";
import { OURS } from "./throughput.js";

const FULL_LOADS = [
  { row: "appends-lan", name: OURS.appendsLan, work: appends, target: timesPeer(10) },
  { row: "puts-lan", name: "puts, 1 × 3", work: puts, target: forComparison },
] as const;

const oneSite: Stage = {
  name: "1 × 3",
  rows: ["appends-lan", "puts-lan", "one-writer"],
  async run(run) {
    const product = await Product.start(run, { shape: [3] });
    if (run.wants("one-writer")) {
      await product.preheat();
      for (const clients of run.options.placements) {
        const { latencyMs, failed } = await product.load("one writer, 1 × 3", { ...ONE_WRITER, clients });
        const peer = { name: PEER.etcd3, value: run.loads[placed(PEER.etcdOneWriter, clients)]?.latencyMs?.p50 };
        const what = placed("1 × 3, median", clients);
        run.check({ row: "one-writer", what, unit: "ms", value: latencyMs?.p50, peer, failed }, noHigherThanPeer);
      }
    }
    for (const { row, name, work, target } of FULL_LOADS.filter(({ row }) => run.wants(row))) {
      await product.preheat({ work });
      for (const clients of run.options.placements) {
        const measured = throughput(await product.load(name, { work, clients }), PEER.etcd3, run.loads[PEER.etcd3]);
        run.check({ row, what: placed("1 × 3", clients), ...measured }, target);
      }
    }
  },
};

export const ONE_SITE_STAGES = [oneSite];
