import { expect, onTestFinished, test } from "vitest";
import { regionRttMs } from "../../src/dev/regions.js";
import { cut, freeze, kill, speakerOf, statusOf, wanOf } from "../support/faults.js";
import { Load } from "../support/load.js";
import { endpoints, mencius, startCluster } from "../support/processes.js";
import { eventually } from "../support/wait.js";

async function loaded(shape: number[]) {
  const cluster = await startCluster(shape, { rttMs: regionRttMs });
  const load = await Load.start(cluster, { intervalMs: 50 });
  onTestFinished(() => void load.stop());
  await load.progress();
  return { cluster, load };
}

const otherThan = (cluster, node) => cluster.nodesOf(node.site).find((other) => other !== node);

test("killed speakers are replaced, one and then all at once, and catch up when they return", async () => {
  const { cluster, load } = await loaded([3, 3, 3]);
  for (const sites of [[0], [0, 1, 2]]) {
    const speakers = await Promise.all(sites.map((site) => speakerOf(cluster, site)));
    const heal = await kill(cluster, speakers);
    await load.progress();
    for (const old of speakers) expect(await speakerOf(cluster, old.site, otherThan(cluster, old))).not.toBe(old);
    await heal();
    await load.progress();
  }
  await load.check();
  const verified = await mencius(["verify", "--timeout", "60s", ...endpoints(cluster.nodes[0])]);
  expect(verified).toMatchObject({ status: 0, stdout: expect.stringContaining("All 9 nodes agree") });
});

test("a frozen speaker is replaced, and retires when it wakes", async () => {
  const { cluster, load } = await loaded([3, 1, 1]);
  const frozen = await speakerOf(cluster, 0);
  const { term } = await statusOf(frozen);
  const thaw = freeze(frozen);
  await load.progress();
  await thaw();
  await eventually(async () => expect((await statusOf(frozen)).term).toBeGreaterThan(term));
  await load.progress();
  await load.check();
});

test("a speaker that loses only its WAN links gives way to a node that has them", async () => {
  const { cluster, load } = await loaded([3, 1, 1]);
  const stranded = await speakerOf(cluster, 0);
  const heal = cut(cluster, wanOf(stranded));
  await load.progress();
  await eventually(async () => expect(await speakerOf(cluster, 0)).not.toBe(stranded));
  await heal();
  await load.check();
});

test("speaker transfer moves the job, and a rolling restart hands it over and fails no call", async () => {
  const { cluster, load } = await loaded([3, 1]);
  const [first, , third] = cluster.nodes;
  const moved = await mencius(["speaker", "transfer", third.name, ...endpoints(cluster.nodes[3])]);
  expect(moved).toMatchObject({ status: 0, stdout: "ca-3 is the speaker\n" });
  await eventually(async () => expect((await statusOf(first)).term).toBeGreaterThan(0));

  for (const node of cluster.nodesOf(0).reverse()) {
    expect(await node.stop("SIGTERM")).toBe(0);
    await load.progress();
    await cluster.start([node]);
  }
  await load.check();
});
