import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { Random } from "../sim/random.js";
import { aroundSite, cut, freeze, kill, snapshotsAt, wanOf } from "../support/faults.js";
import { startKvLoad } from "../support/kv-load.js";
import { Load } from "../support/load.js";
import { endpoints, mencius, startCluster } from "../support/processes.js";
import { unlinearizableKeys } from "../support/registers.js";
import { eventually } from "../support/wait.js";

const ROUNDS = Number(process.env.CHAOS_ROUNDS ?? 7);

async function torment(cluster, enough = () => true) {
  const random = new Random(Number(process.env.CHAOS_SEED ?? 1));
  const faults = [
    (node) => kill(cluster, [node]),
    (node) => kill(cluster, cluster.nodesOf(node.site)),
    (node) => freeze(node),
    (node) => cut(cluster, wanOf(node)),
    (node) => cut(cluster, aroundSite(node.site)),
    (node) => cut(cluster, (from) => from === node),
    () => cut(cluster, () => random.chance(0.4)),
  ];

  for (let round = 0; round < ROUNDS || !enough(); round++) {
    const site = random.below(3);
    // Two faults at a time, aimed at different sites, and every kind in turn.
    const heals = [
      await faults[round % faults.length](random.pick(cluster.nodesOf(site))),
      await random.pick(faults)(random.pick(cluster.nodesOf((site + 1) % 3))),
    ];
    await sleep(random.between(300, 1200));
    // A restarted node may not get ready until the other fault has ended too.
    await Promise.all(heals.map((heal) => heal()));
    await sleep(random.between(0, 400));
  }
}

test("clients see a linearizable history while processes die and freeze and links break", async () => {
  const cluster = await startCluster([3, 3, 3], { rttMs: () => 30, proxyAll: true });
  const load = await Load.start(cluster, { intervalMs: 80 });
  onTestFinished(() => void load.stop());
  const stopKvLoad = await startKvLoad(cluster);
  onTestFinished(() => void stopKvLoad());
  await torment(cluster);
  await load.progress();
  const registers = await stopKvLoad();
  await load.check();
  expect(load.history.length).toBeGreaterThan(100);
  expect(new Set(registers.map(({ kind, swapped }) => `${kind} ${swapped}`)).size).toBeGreaterThanOrEqual(3);
  expect(unlinearizableKeys(registers)).toEqual([]);

  // The same history with its last read made stale must fail, or the check proves nothing.
  const last = registers.findLast(({ kind }) => kind === "get");
  expect(unlinearizableKeys([...registers, { ...last, value: undefined }])).toEqual([last.key]);
});

test("so do key-value clients when the retention is so small that the faults bring on snapshots", async () => {
  const cluster = await startCluster([3, 1, 1], { proxyAll: true, settings: { retention: { bytes: "64KiB" } } });
  const stopKvLoad = await startKvLoad(cluster, 100_000);
  onTestFinished(() => void stopKvLoad());
  await torment(cluster, () => cluster.nodes.flatMap(snapshotsAt).length >= 2);
  const registers = await stopKvLoad();
  expect(registers.length).toBeGreaterThan(20);
  expect(unlinearizableKeys(registers)).toEqual([]);
  await eventually(async () =>
    expect(await mencius(["verify", ...endpoints(cluster.nodes[0])])).toMatchObject({ status: 0 }),
  );
});
