import { setTimeout as sleep } from "node:timers/promises";
import { regionRttMs } from "../../src/dev/regions.js";
import { delay, freeze, kill, speakerOf, statusOf, wanOf } from "../../test/support/faults.js";
import { atMost, forComparison, under } from "../checks.js";
import { lightLoad, type Run, type Stage } from "../run.js";
import { Product } from "../systems/mencius.js";

const WATCH_MS = 12_000;
/** The onset of a load can stall a node for long enough to pass for its death. */
const LEAD_IN_MS = 2000;
const ONE_SITE_OF_THREE = { shape: [3, 1, 1], rttMs: regionRttMs };

/** Runs a load, and resolves with how long after `start` the first site's speaker was replaced for that cause, or NaN. */
async function timeHandOver(product: Product, name: string, cause: string, load: object, start: () => unknown) {
  const witness = product.cluster.nodesOf(0).at(-1);
  const loading = product.load(name, { ...load, warmUpMs: 0, durationMs: LEAD_IN_MS + WATCH_MS });
  await sleep(LEAD_IN_MS);
  await start();
  const { term } = await statusOf(witness);
  const startMs = performance.now();
  let status = await statusOf(witness);
  while (status.term === term && performance.now() - startMs < WATCH_MS)
    status = await sleep(100).then(() => statusOf(witness));
  const tookMs = status.term > term && status.speakerCause === cause ? performance.now() - startMs : Number.NaN;
  await loading;
  return tookMs;
}

async function countHandOvers(run: Run, product: Product, row, what: string, load: object): Promise<void> {
  const terms = async () => {
    const statuses = await Promise.all(
      product.cluster.siteNames.map((_, site) => statusOf(product.cluster.nodesOf(site)[0])),
    );
    return statuses.reduce((sum, { term }) => sum + term, 0);
  };
  const before = await terms();
  const { failed } = await product.load(`${row}, ${what}`, { ...load, warmUpMs: 0, durationMs: WATCH_MS });
  run.check({ row, what, unit: "hand-overs", value: (await terms()) - before, failed }, atMost(0));
}

const slowSpeaker = (isOn: boolean): Stage => ({
  name: `slow-speaker, ${isOn ? "on" : "off"}`,
  rows: ["slow-speaker"],
  async run(run) {
    const row = "slow-speaker";
    const product = await Product.start(run, { ...ONE_SITE_OF_THREE, settings: { adapt: { slowSpeaker: isOn } } });
    const { cluster } = product;
    if (isOn) {
      const calm = delay(
        cluster,
        (from, to) => from.site !== to.site && from.site * to.site === 0,
        () => 150 * Math.random(),
      );
      await countHandOvers(run, product, row, "jitter of 0 to 150 ms at the whole site", lightLoad(3)).finally(calm);
    }
    const slowDown = async () => {
      const speaker = await speakerOf(cluster, 0);
      delay(
        cluster,
        (from, to) => from === speaker && wanOf(speaker)(from, to),
        () => 100,
      );
    };
    const value = await timeHandOver(product, this.name, "slow", lightLoad(3), slowDown);
    run.check(
      { row, what: `${isOn ? "on" : "off"}, until replaced`, unit: "ms", value },
      isOn ? under(5000) : forComparison,
    );
    const { groupLatencyMs, failed } = await product.load(`${this.name}, after`, { ...lightLoad(3), warmUpMs: 0 });
    run.check(
      { row, what: `${isOn ? "on" : "off"}, median at ca after`, unit: "ms", value: groupLatencyMs[0]?.p50, failed },
      forComparison,
    );
  },
});

const busySpeaker = (isOn: boolean): Stage => ({
  name: `busy-speaker, ${isOn ? "on" : "off"}`,
  rows: ["busy-speaker"],
  async run(run) {
    const row = "busy-speaker";
    const product = await Product.start(run, { shape: [3, 1], settings: { adapt: { busySpeaker: isOn } } });
    if (isOn) await countHandOvers(run, product, row, "full load at every node", {});
    const [target] = product.cluster.nodes;
    const work = (client) => () => client.kv.get("key", { consistency: "local" });
    const value = await timeHandOver(product, this.name, "busy", { groups: [[target]], work }, () =>
      product.makeSpeaker(target),
    );
    const what = `${isOn ? "on" : "off"}, 1,024 readers at the speaker, until replaced`;
    run.check({ row, what, unit: "ms", value }, isOn ? under(WATCH_MS) : forComparison);
  },
});

const twoSpeakers = (speakers: number): Stage => ({
  name: `${speakers} speaking`,
  rows: ["two-speakers"],
  async run(run) {
    const row = "two-speakers";
    const product = await Product.start(run, { ...ONE_SITE_OF_THREE, settings: { wan: { speakers } } });
    const { cluster } = product;
    const load = { ...lightLoad(3), sizeBytes: 1000, failsOver: true };
    const bytesBefore = product.wanBytes;
    const normal = await product.load(this.name, load);
    const value = (product.wanBytes - bytesBefore) / normal.acknowledgedInAll;
    const one = run.checks.find((check) => check.row === row && check.unit === "bytes");
    const peer = one && { name: "one speaker", value: one.value };
    const target = { text: "≤ 2.1 ×", holds: (_, ratio) => ratio <= 2.1 };
    run.check(
      { row, what: `${speakers}, WAN for each entry`, unit: "bytes", value, peer },
      one ? target : forComparison,
    );

    for (const job of ["speaker", "deputy"].slice(0, speakers)) {
      for (const [fault, strike] of Object.entries({ killed: (node) => kill(cluster, [node]), frozen: freeze })) {
        const name = (await statusOf(cluster.nodes[0]))[job];
        const struck = sleep(1500).then(() => strike(cluster.nodes.find((node) => node.name === name)));
        const what = `${speakers}, ${job} ${fault}, worst beyond the median`;
        const { groupLatencyMs, failed } = await product.load(what, { ...load, warmUpMs: 1000, durationMs: 2000 });
        await (await struck)();
        await sleep(2500);
        const extraMs = Math.max(...groupLatencyMs.map(({ max, p50 }) => max - p50));
        run.check({ row, what, unit: "ms", value: extraMs, failed }, speakers === 2 ? atMost(150) : forComparison);
      }
    }
  },
});

export const SPEAKER_STAGES = [
  ...[true, false].flatMap((isOn) => [slowSpeaker(isOn), busySpeaker(isOn)]),
  ...[1, 2].map(twoSpeakers),
];
