import { fork } from "node:child_process";
import { once } from "node:events";
import { regionRttMs } from "../../src/dev/regions.js";
import { delay, kill } from "../../test/support/faults.js";
import { forComparison, type Target, throughput, timesPeer } from "../checks.js";
import type { Row } from "../rows.js";
import { FIRST_PORT, FULL_LOAD, lightLoad, type Stage } from "../run.js";
import { Product } from "../systems/mencius.js";

const DELAYS_MS = [100, 500, 1000];

const nearYardstick = (p99: number): Target => ({ text: "≤ 1.2 × + 10", holds: (value) => value <= 1.2 * p99 + 10 });
const onOff = (isOn: boolean) => (isOn ? "on" : "off");

/** The last node gets slower and slower, with a writer of its own, and is then killed for the yardstick. */
const delayed = (row: Row, shape: number[], slowMembers: boolean): Stage => ({
  name: `${row}, ${onOff(slowMembers)}`,
  rows: [row],
  async run(run) {
    const product = await Product.start(run, {
      shape,
      rttMs: regionRttMs,
      proxyAll: true,
      settings: { adapt: { slowMembers } },
    });
    const { cluster } = product;
    const [slow, others] = [cluster.nodes.at(-1), cluster.nodes.slice(0, -1)];
    // The yardstick comes last, on warm code, so the first delay must not meet cold code.
    await product.load(`${row}, healthy`, lightLoad(3));
    const results = [];
    for (const delayMs of slowMembers ? DELAYS_MS : DELAYS_MS.slice(0, 2)) {
      delay(
        cluster,
        (from, to) => from === slow || to === slow,
        () => delayMs,
      );
      const load = { ...lightLoad(2), groups: [others, [slow]], warmUpMs: 3000 + 5 * delayMs };
      results.push({ delayMs, ...(await product.load(`${row}, ${delayMs} ms, ${onOff(slowMembers)}`, load)) });
    }
    await kill(cluster, [slow]);
    const absent = await product.load(`${row}, absent`, { pace: { rate: 133 }, groups: [others], warmUpMs: 2000 });
    const peer = { name: "absent", value: absent.latencyMs.p99 };
    for (const { delayMs, groupLatencyMs, failed } of results) {
      const what = `${delayMs} ms, ${onOff(slowMembers)}, the others' p99`;
      const target = slowMembers ? nearYardstick(peer.value) : forComparison;
      run.check({ row, what, unit: "ms", value: groupLatencyMs[0]?.p99, peer, failed }, target);
      const own = { row, what: `${delayMs} ms, ${onOff(slowMembers)}, its own median`, unit: "ms" };
      run.check({ ...own, value: groupLatencyMs[1]?.p50 }, forComparison);
    }
  },
});

const starved = (slowMembers: boolean): Stage => ({
  name: `starved-node, ${onOff(slowMembers)}`,
  rows: ["starved-node"],
  async run(run) {
    const product = await Product.start(run, { shape: [3], settings: { adapt: { slowMembers } } });
    const [first, second, slow] = product.cluster.nodes;
    const name = `starved-node, ${onOff(slowMembers)}`;
    const healthy = await product.load(`${name}, before`, { warmUpMs: 12_000 });
    const throttle = fork(new URL("../throttle.js", import.meta.url), [`${slow.child.pid}`], { execArgv: [] });
    const loadBoth = async () => [await product.load(`${name}, pinned`), await product.load(name, { failsOver: true })];
    const [pinned, free] = await loadBoth().finally(() => throttle.disconnect());
    await once(throttle, "exit");
    await kill(product.cluster, [slow]);
    const without = { groups: [[first, second]], warmUpMs: 2000 };
    const absent = await product.load(`${name}, absent`, without);
    // Clients that know only that node could not write at all if it were absent.
    const pace = { writers: Math.ceil((2 * FULL_LOAD.pace.writers) / 3) };
    const stranded = await product.load(`${name}, absent with its writers`, { ...without, pace });
    const target = slowMembers ? timesPeer(0.8) : forComparison;
    const what = `${onOff(slowMembers)}, clients know one node`;
    run.check({ row: "starved-node", what, ...throughput(pinned, "absent with its writers", stranded) }, target);
    for (const [clients, result] of Object.entries({ "know one node": pinned, "know all nodes": free })) {
      const what = `${onOff(slowMembers)}, clients ${clients}`;
      for (const [peer, baseline] of Object.entries({ absent, healthy }))
        run.check({ row: "starved-node", what, ...throughput(result, peer, baseline) }, target);
    }
  },
});

/** Two clusters share the cores, so that a change in the host's speed hits both alike. */
const cost: Stage = {
  name: "the cost of adapting",
  rows: ["adapt-cost"],
  async run(run) {
    const start = (isOn: boolean) => {
      const adapt = { slowMembers: isOn, slowSpeaker: isOn, busySpeaker: isOn, idleSites: isOn };
      return Product.start(run, { shape: [3, 3, 3], settings: { adapt }, firstPort: FIRST_PORT + 1000 * Number(isOn) });
    };
    const products = [await start(true), await start(false)];
    const durationMs = 4 * run.options.durationMs;
    const [on, off] = await Promise.all(
      products.map((product, place) => product.load(`adapt ${onOff(place === 0)}`, { durationMs })),
    );
    run.check({ row: "adapt-cost", what: "3 × 3", ...throughput(on, "off", off) }, timesPeer(0.95));
  },
};

const eachWay = [true, false].flatMap((isOn) => [
  delayed("slow-node", [3], isOn),
  delayed("slow-site", [1, 1, 1], isOn),
  starved(isOn),
]);

export const SLOW_MEMBER_STAGES = [...eachWay, cost];
