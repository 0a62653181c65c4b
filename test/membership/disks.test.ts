import { cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { verify } from "../../src/client/verify.js";
import { CLI } from "../../src/dev/local-node.js";
import { filesIn, flipBit } from "../support/damage.js";
import { embedded, texts } from "../support/embedded.js";
import { cut, statusOf } from "../support/faults.js";
import { init, wipe } from "../support/founders.js";
import { Load } from "../support/load.js";
import { connectTo, hasJoined, seesVoters } from "../support/operator.js";
import { launch, mencius, startCluster } from "../support/processes.js";
import { eventually } from "../support/wait.js";

test("a node rejoins after an old copy is put back, a second init, a wipe and damage", async () => {
  const cluster = await startCluster([3]);
  const [one, two, node] = cluster.nodes;
  const load = await Load.start(cluster, { nodes: [one], others: [two], intervalMs: 50 });
  onTestFinished(() => void load.stop());
  const epoch = async () => (await statusOf(one)).topology[0].epoch;
  const isSetAside = () => existsSync(join(node.data, "set-aside-1/log"));
  const rejoinsAfter = async (mishap: () => unknown, start = () => node.start()) => {
    const before = await epoch();
    await node.stop("SIGKILL");
    await mishap();
    start();
    // One change admits the new incarnation, and the next gives it its vote.
    await eventually(async () => expect(await epoch()).toBeGreaterThanOrEqual(before + 2));
    await hasJoined(node);
    await load.progress();
  };

  await load.progress();
  await node.stop();
  cpSync(node.data, `${node.data}-copy`, { recursive: true });
  await cluster.start([node]);
  await seesVoters(one, cluster.nodes);
  await load.progress();
  await rejoinsAfter(() => {
    wipe(node);
    cpSync(`${node.data}-copy`, node.data, { recursive: true });
  });
  expect(isSetAside()).toBe(true);

  await rejoinsAfter(() => {
    wipe(node);
    return init(node);
  });
  expect(isSetAside()).toBe(true);

  await rejoinsAfter(() => wipe(node));

  const serve = ["serve", "--config", node.configFile, "--node", node.name, "--data", node.data];
  const damage = async () => {
    flipBit(join(node.data, filesIn(node.data, /^log\/\d+\.log$/).at(-1)), 20);
    expect(await mencius(serve)).toMatchObject({ status: 1, stderr: expect.stringMatching(/is damaged.*--rebuild/) });
  };
  await rejoinsAfter(damage, () => launch([CLI, ...serve, "--rebuild"]));
  expect(filesIn(node.data, /^set-aside-\d+\/log\/CURRENT$/)).not.toEqual([]);
  await load.check();
});

test("a wiped node and one that missed a commit decide nothing together", async () => {
  const cluster = await startCluster([3], { proxyAll: true });
  const [a, b, c] = cluster.nodes;
  const [atA, atB, atC] = await Promise.all(cluster.nodes.map((node) => connectTo(node)));
  const between = (x, y) => cut(cluster, (from, to) => (from === x && to === y) || (from === y && to === x));
  await atA.append("on all");

  const [healAC, healBC] = [between(a, c), between(b, c)];
  expect(await atA.append("on A and B")).toEqual({ index: 2 });
  await b.stop("SIGKILL");
  wipe(b);
  const healAB = between(a, b);
  await healBC();
  b.start();
  await eventually(async () => expect((await statusOf(b)).joining).toContain("waiting for the members"));

  const tries = [atB, atC].map((client) => client.append("doubtful", { ack: "site", timeoutMs: 3000 }));
  expect((await Promise.allSettled(tries)).map(({ status }) => status)).toEqual(["rejected", "rejected"]);
  for (const node of [b, c]) {
    const { ready, commitIndex, topology } = await statusOf(node);
    expect([ready, topology[0].epoch]).toEqual([false, 0]);
    expect(commitIndex).toBeLessThan(2);
  }
  expect(
    await verify({ endpoints: [{ site: "ca", node: b.name, address: b.endpoint }], topology: [] }, {}, false),
  ).toMatchObject([{ verdict: "unchecked", reason: expect.stringContaining("it is empty") }]);

  await Promise.all([healAB(), healAC()]);
  await hasJoined(b);
  for (const client of [atA, atB, atC])
    expect(await texts(client.subscribe({ from: 1 }), 2)).toEqual(["on all", "on A and B"]);
  expect((await atB.append("healed")).index).toBeGreaterThan(2);
});

test("a site that lost all its disks, or most, is founded again by the others", async () => {
  const cluster = await embedded([1, 1, 3]);
  const site = ["c1", "c2", "c3"];
  const client = await cluster.connect(site, { timeoutMs: 60_000 });
  await client.append("before");
  for (const lost of [site, site.slice(1)]) {
    await cluster.stop(...lost);
    for (const name of lost) wipe(cluster.options(name));
    await cluster.node("a1").client.append("meanwhile");

    await cluster.start(...lost);
    await eventually(() => {
      for (const name of site) expect(cluster.node(name).status()).toMatchObject({ ready: true, joining: "" });
    });
    await eventually(async () => expect(await client.status()).toMatchObject({ ready: true }));
    await client.append("after");
  }
  expect(existsSync(join(cluster.options("c1").data, "set-aside-1"))).toBe(true);
  const stream = ["before", "meanwhile", "after", "meanwhile", "after"];
  for (const name of cluster.names)
    expect(await texts(cluster.node(name).client.subscribe({ from: 1 }), 5)).toEqual(stream);
});
