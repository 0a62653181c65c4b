import { setTimeout as sleep } from "node:timers/promises";
import type { Write } from "../../src/bench/load.js";
import type { Client } from "../../src/client/types.js";
import { REGIONS, regionRttMs } from "../../src/dev/regions.js";
import { atMost } from "../checks.js";
import { placed } from "../placements.js";
import { lightLoad, stagePerPlacement } from "../run.js";
import { Product } from "../systems/mencius.js";

const [LOST, ...SURVIVORS] = [0, 1, 2];
/** How long the load goes on after the kill. A longer pause still counts in full, as every write is awaited. */
const AFTER_KILL_MS = 4000;

/** The longest time that any one connection has gone without an acknowledgement. */
class Pauses {
  longestMs = 0;

  watch(client: Client): Write {
    let lastMs = performance.now();
    return async (payload) => {
      await client.append(payload);
      const nowMs = performance.now();
      this.longestMs = Math.max(this.longestMs, nowMs - lastMs);
      lastMs = nowMs;
    };
  }
}

/** The lost site's last writes can never be answered, and must not hold up the stage. */
const appendsUntilLost = (client: Client): Write => {
  return (payload) => client.append(payload, { timeoutMs: AFTER_KILL_MS }).catch(() => {});
};

export const SITE_LOSS_STAGES = stagePerPlacement("3 × 3, a site is killed", ["site-loss"], async (run, clients) => {
  const product = await Product.start(run, { shape: [3, 3, 3], rttMs: regionRttMs });
  await product.preheat({ ...lightLoad(3), clients });
  const pauses = new Pauses();
  const killed = new AbortController();
  const kill = async () => {
    // The extra second lets the clients connect.
    await sleep(run.options.warmUpMs + 1000);
    pauses.longestMs = 0;
    const stops = product.cluster.nodesOf(LOST).map((node) => node.stop("SIGKILL"));
    killed.abort();
    await Promise.all(stops);
  };
  const load = { clients, durationMs: 1000 + AFTER_KILL_MS, failsOver: true };
  const survivors = { ...load, ...lightLoad(2), sites: SURVIVORS, work: (client) => pauses.watch(client) };
  const lost = { ...load, ...lightLoad(1), sites: [LOST], work: appendsUntilLost, signal: killed.signal };
  const [{ failed }] = await Promise.all([
    product.load("the surviving sites", survivors),
    product.load("the site that is killed", lost),
    kill(),
  ]);
  const what = placed(`longest pause after ${REGIONS[LOST]} is killed`, clients);
  run.check({ row: "site-loss", what, unit: "ms", value: pauses.longestMs, failed }, atMost(800));
});
