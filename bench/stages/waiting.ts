import { randomInt } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { regionRttMs } from "../../src/dev/regions.js";
import { connect } from "../built.js";
import { forComparison, nearFloor, noHigherThanPeer } from "../checks.js";
import { lightLoad, type Stage } from "../run.js";
import { Product } from "../systems/mencius.js";

const FIVE = [1, 1, 1, 1, 1];
const [CA, VA, SG] = [0, 1, 4];
/** With the other sites asleep, a write waits only for its nearest majority, or for nobody. */
const FLOORS_MS = { majority: { [CA]: 125, [VA]: 101 }, origin: { [CA]: 0, [VA]: 0 } };
const KEYS = 1000;

const idleSites = (commit: "majority" | "origin", isOn: boolean): Stage => ({
  name: `idle-sites, ${commit}, ${isOn ? "on" : "off"}`,
  rows: ["idle-sites"],
  async run(run) {
    const settings = { wan: { commit }, adapt: { idleSites: isOn } };
    const product = await Product.start(run, { shape: FIVE, rttMs: regionRttMs, settings });
    const check = (what: string, value: number, floorMs: number, slackMs: number) => {
      const measured = { row: "idle-sites", what: `${commit}, ${isOn ? "on" : "off"}, ${what}`, unit: "ms", value };
      run.check(measured, isOn ? nearFloor(floorMs, slackMs) : forComparison);
    };
    const alone = (site: number, load = {}) =>
      product.load(`${this.name}, only ${site}`, { ...lightLoad(1), sites: [site], ...load });
    check("median with only va writing", (await alone(VA)).latencyMs?.p50, FLOORS_MS[commit][VA], 20);
    if (!isOn) return;

    const sleeper = await connect({ endpoints: [product.cluster.nodes[SG].endpoint] });
    const wake = async () => {
      const startMs = performance.now();
      await sleeper.append("x").finally(() => sleeper.close());
      return performance.now() - startMs;
    };
    const [tookMs] = await Promise.all([sleep(1000).then(wake), alone(VA, { warmUpMs: 0, durationMs: 2000 })]);
    check("first write at sg", tookMs, regionRttMs(VA, SG), 40);
    const moved = await alone(CA, { warmUpMs: 5000, durationMs: 2000 });
    check("median 5 s after the load moved to ca", moved.latencyMs?.p50, FLOORS_MS[commit][CA], 20);
  },
});

/** The last site is near the first, and a slow link away from the three whose votes its values need. */
const early: Stage = {
  name: "early results",
  rows: ["early"],
  async run(run) {
    const rttMs = (a: number, b: number) => (Math.max(a, b) === 4 && Math.min(a, b) > 0 ? 300 : 20);
    const beforeStart = ({ nodes }) => {
      for (const node of nodes) node.program = fileURLToPath(new URL("../keyed-node.js", import.meta.url));
    };
    const product = await Product.start(run, { shape: FIVE, rttMs, beforeStart });
    const results = [];
    for (const isEarly of [false, true]) {
      const work = (client) => () => client.submit("counters", `${randomInt(KEYS)}`, { early: isEarly });
      results.push(
        await product.load(`early results, ${isEarly ? "on" : "off"}`, { ...lightLoad(2), sites: [0, 4], work }),
      );
    }
    const [peer, value] = results.map(({ groupLatencyMs }) => groupLatencyMs[0]?.p50);
    const measured = { row: "early", what: "median at the first site", unit: "ms", value, failed: results[1].failed };
    run.check({ ...measured, peer: { name: "in turn", value: peer } }, noHigherThanPeer);
  },
};

export const WAITING_STAGES = [
  ...(["majority", "origin"] as const).flatMap((commit) => [idleSites(commit, true), idleSites(commit, false)]),
  early,
];
