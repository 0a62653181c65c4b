import { expect, onTestFinished, test } from "vitest";
import { regionRttMs } from "../../src/dev/regions.js";
import { aroundSite, cut, kill, statusOf } from "../support/faults.js";
import { Load } from "../support/load.js";
import { endpoints, mencius, startCluster } from "../support/processes.js";
import { eventually } from "../support/wait.js";

async function loaded(shape: number[], options = {}) {
  const cluster = await startCluster(shape, { rttMs: regionRttMs, proxyAll: true, ...options });
  const load = await Load.start(cluster, { intervalMs: 50 });
  onTestFinished(() => void load.stop());
  await load.progress();
  return { cluster, load };
}

test("majority: the others go on without a site that is cut off, lacks its majority, or is killed", async () => {
  const { cluster, load } = await loaded([3, 1, 1]);
  const heal = cut(cluster, aroundSite(0));
  await load.progress([1, 2]);
  await load.progress([0], "site");
  await heal();
  await load.progress();

  for (const victims of [cluster.nodesOf(0).slice(1), cluster.nodesOf(0)]) {
    const restart = await kill(cluster, victims);
    await load.progress([1, 2]);
    await restart();
    await load.progress();
  }
  await load.check();
});

test("origin: the stream waits for a lost site and says so, while site acknowledgements go on", async () => {
  const { cluster, load } = await loaded([1, 1, 1], { settings: { wan: { commit: "origin" } } });
  const restart = await kill(cluster, cluster.nodesOf(2));
  await eventually(async () => expect((await statusOf(cluster.nodes[0])).waitingOn).toEqual(["ir"]));
  const { commitIndex } = await statusOf(cluster.nodes[0]);
  await load.progress([0, 1], "site");
  expect((await mencius(["status", ...endpoints(cluster.nodes[0])])).stdout).toMatch(/Waiting on +ir\n/);
  expect((await statusOf(cluster.nodes[0])).commitIndex).toBe(commitIndex);
  await restart();
  await load.progress();
  await load.check();
});

test("a chain of links inside a site and a one-way loss between sites stop nobody", async () => {
  const { cluster, load } = await loaded([3, 1, 1]);
  const [first, , third, va] = cluster.nodes;
  cut(cluster, (from, to) => (from === first && to === third) || (from === third && to === first));
  cut(cluster, (from, to) => from === va && to.site === 2);
  await load.progress();
  await eventually(async () => {
    expect((await statusOf(first)).nodes[2]).toMatchObject({ up: true, direct: false });
    expect((await statusOf(va)).sites[2]).toMatchObject({ up: true, direct: false });
  });
  await load.progress();
  await load.check();
});
