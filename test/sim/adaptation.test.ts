// Each way of working around a member, with and without, in virtual time.
import { describe, expect, test } from "vitest";
import { regionRttMs } from "../../src/dev/regions.js";
import { DEFAULT_SETTINGS } from "../../src/node/settings.js";
import { workedAround } from "../../src/node/workarounds.js";
import { Cluster } from "./cluster.js";
import { busyCluster, percentile } from "./scenario.js";

const { lan, wan } = DEFAULT_SETTINGS;
const WAITS_FOR_SLOW = { lan: { ...lan, slowMs: undefined }, wan: { ...wan, slowMs: undefined }, leadsWhenSlow: false };

const isNode = (place) => "seat" in place;
const listed = (node) => workedAround(node.replica, node.nowMs()).map(({ name, why }) => `${name} ${why}`);

describe.each([
  ["node", [3], "a3"],
  ["node among sites", [3, 1], "a3"],
  ["site", [1, 1, 1], "b"],
])("a slow %s", (_, shape, victim) => {
  const isVictim = (place) => place.name.startsWith(victim);

  async function othersP99(delayMs, settings = {}) {
    const { cluster, writers, finish } = await busyCluster(shape, { settings: () => settings });
    if (delayMs === Infinity) for (const node of cluster.nodes.filter(isVictim)) node.crash();
    else
      cluster.network.delays.add((from, to) =>
        isNode(from) && isNode(to) && isVictim(from) !== isVictim(to) ? delayMs : 0,
      );
    await cluster.run(3500 + (delayMs === Infinity ? 0 : 5 * delayMs));
    const [own] = writers.filter(isVictim);
    const before = own.acks.length;
    const p99 = await percentile(
      cluster,
      writers.filter((writer) => !isVictim(writer)),
      3000,
      0.99,
    );
    const outcome = { p99, ownAcks: own.acks.length - before, listed: listed(cluster.nodes[0]) };
    expect(await finish()).toEqual([]);
    return outcome;
  }

  test("costs the others at most a fifth and 10 ms, whatever its delay, and its own calls commit", async () => {
    const yardstick = await othersP99(Infinity);
    for (const delayMs of [100, 500, 1000]) {
      const { p99, ownAcks, listed } = await othersP99(delayMs);
      expect(p99).toBeLessThan(1.2 * yardstick.p99 + 10);
      expect(ownAcks).toBeGreaterThan(10);
      if (delayMs > 100) expect(listed).toEqual([`${victim} slow`]);
    }
    expect((await othersP99(500, WAITS_FOR_SLOW)).p99).toBeGreaterThan(1.2 * yardstick.p99 + 10);
  });
});

test.each([
  ["a stalled disk", (node) => Object.assign(node, { diskMs: 400 })],
  ["long pauses", (node) => node.pause(140)],
])("a node with %s is revoked ahead, and never taken for dead", async (_, afflict) => {
  const { cluster, writers, terms, finish } = await busyCluster([3], {}, 10);
  const victim = cluster.node("a3");
  for (let count = 0; count < 20; count++) cluster.scheduler.after(200 * count, () => afflict(victim));
  await cluster.run(1000);
  expect(await percentile(cluster, writers.slice(0, 2), 3000, 0.99)).toBeLessThan(15);
  expect([cluster.node("a1").replica.peers.mesh.isUp(2), listed(cluster.node("a1")), terms()]).toEqual([
    true,
    ["a3 slow"],
    [0],
  ]);
  expect(await finish()).toEqual([]);
});

test("a node that runs a third of the time knows that it lags, so that its clients can leave", async () => {
  const { cluster } = await busyCluster([3], {}, 2);
  for (let count = 0; count < 15; count++) await cluster.run(100, cluster.node("a3").pause(67));
  expect(cluster.nodes.map(({ replica }) => replica.proposer.isLagging)).toEqual([false, false, true]);
});

describe("a speaker", () => {
  const slowWan = (name) => (from, to) => (from.name === name && from.site !== to.site ? 100 : 0);
  const slowLan = (name) => (from, to) => (from.name === name && isNode(to) && from.site === to.site ? 100 : 0);

  test.each([
    ["WAN", slowWan],
    ["LAN", slowLan],
  ])("with 100 ms more on its %s links is replaced within 5 s", async (_, slow) => {
    for (const replacesSlow of [true, false]) {
      const { cluster, terms, finish } = await busyCluster([3, 1, 1], { settings: () => ({ replacesSlow }) }, 200);
      cluster.network.delays.add(slow("a1"));
      await cluster.run(5000);
      expect(terms()).toEqual([Number(replacesSlow), 0, 0]);
      expect(cluster.node("a2").replica.site.speaker.cause || "none").toBe(replacesSlow ? "slow" : "none");
      expect(await finish()).toEqual([]);
    }
  });

  test("stays through jitter and steps of delay that hit its whole site, as do the other sites' speakers", async () => {
    const { cluster, terms, finish } = await busyCluster([3, 3], {}, 200);
    const step = () => (Math.floor(cluster.scheduler.nowMs / 3000) % 2) * 100;
    cluster.network.delays.add((from, to) => (from.site === to.site ? 0 : step() + cluster.random.between(0, 150)));
    await cluster.run(15_000);
    expect(terms()).toEqual([0, 0]);
    expect(await finish()).toEqual([]);
  });

  function addBulk(cluster, name, bytesPerSecond) {
    const bulky = cluster.addClient(cluster.node(name));
    const write = () => cluster.scheduler.after(50, write, bulky.append("global", bytesPerSecond / 20));
    write();
  }

  test.each(["a2", "b1"])(
    "stays when the entries of %s fill the link, which would slow any other too",
    async (name) => {
      const { cluster, terms } = await busyCluster([3, 1], {}, 200);
      cluster.network.bytesPerMs = (from, to) => (from.site === to.site ? Infinity : 1800);
      addBulk(cluster, name, 2e6);
      await cluster.run(12_000);
      expect(cluster.node("a1").replica.gateway.speaker?.peers.mesh.links[1].bestRttMs).toBeGreaterThan(300);
      expect(terms()).toEqual([0, 0]);
    },
  );

  test("that turns slow under a heavy load, which it had carried with ease, is replaced within 5 s", async () => {
    const { cluster, terms } = await busyCluster([3, 1], {}, 200);
    addBulk(cluster, "a2", 400_000);
    await cluster.run(21_000);
    cluster.network.delays.add(slowWan("a1"));
    await cluster.run(5000);
    expect(terms()).toEqual([1, 0]);
  });

  test("that turns slow as a heavy load begins is replaced too, after a minute at most", async () => {
    const { cluster, terms } = await busyCluster([3, 1], { settings: () => ({ tickMs: 50 }) }, 500);
    addBulk(cluster, "a2", 600_000);
    cluster.network.delays.add(slowWan("a1"));
    await cluster.run(10_000);
    expect(terms()).toEqual([0, 0]);
    await cluster.run(50_000);
    expect(terms()).toEqual([1, 0]);
  });

  /** The terms of the first site after each ten seconds, with loads that `loadOf` gives. */
  async function underLoad(loadOf, seconds, settings = {}) {
    const { cluster, terms } = await busyCluster([3, 1], { settings: () => ({ tickMs: 50, ...settings }) }, 500);
    for (let second = 0; second < seconds; second++) {
      for (const node of cluster.sites[0]) node.loadPercent = loadOf(node.name, node === cluster.speakerOf(0), second);
      await cluster.run(1000);
    }
    return [cluster.speakerOf(0).name, terms()[0]];
  }

  test("that is overloaded hands over to the least loaded node", async () => {
    const uneven = (name) => ({ a1: 95, a2: 50, a3: 20 })[name];
    expect(await underLoad(uneven, 7)).toEqual(["a3", 1]);
    expect(await underLoad(uneven, 7, { replacesBusy: false })).toEqual(["a1", 0]);
  });

  test("stays under even load and short peaks, and moves ever more rarely if the load follows the job", async () => {
    expect(await underLoad((_, speaks) => (speaks ? 98 : 70), 12)).toEqual(["a1", 0]);
    expect(await underLoad((_, speaks, second) => (speaks && second % 4 < 3 ? 98 : 10), 12)).toEqual(["a1", 0]);
    expect((await underLoad((_, speaks) => (speaks ? 98 : 10), 40))[1]).toBe(3);
  });
});

describe("two speakers", () => {
  const start = (hasDeputy, options = {}) =>
    busyCluster([3, 3, 3], { settings: () => ({ hasDeputy }), ...options }, 25);

  async function extraMs(hasDeputy, name, strike) {
    const { cluster, writers, finish } = await start(hasDeputy);
    // A client of the node itself also needs time to move, which is measured with real clients.
    const others = writers.filter(({ node }) => node.name !== name);
    const normal = others.map(({ acks }) => acks.at(-1).latencyMs);
    const fromMs = cluster.scheduler.nowMs;
    strike(cluster.node(name));
    await cluster.run(1200);
    const worst = others.map(({ acks }) =>
      Math.max(...acks.filter(({ atMs }) => atMs > fromMs).map(({ latencyMs }) => latencyMs)),
    );
    expect(await finish()).toEqual([]);
    return Math.max(...worst.map((latencyMs, place) => latencyMs - normal[place]));
  }

  test.each([
    ["killed", (node) => node.crash()],
    ["frozen", (node) => node.pause(1000)],
  ])("hide that either is %s, within 150 ms", async (_, strike) => {
    expect(await extraMs(true, "b1", strike)).toBeLessThan(150);
    expect(await extraMs(true, "b3", strike)).toBeLessThan(150);
    expect(await extraMs(false, "b1", strike)).toBeGreaterThan(150);
  });

  test("lose no time to the deputies' usual delay once a frozen speaker's lane is revoked", async () => {
    const settings = () => ({ hasDeputy: true, lan: { ...lan, timeoutMs: 60_000 } });
    const { cluster, writers } = await busyCluster([3, 1, 1], { settings }, 25);
    const others = writers.slice(1, 3);
    const normalMs = await percentile(cluster, others, 1000, 0.5);
    await cluster.run(300, cluster.node("a1").pause(60_000));
    expect(await percentile(cluster, others, 1000, 0.5)).toBeLessThan(normalMs + 5);
  });

  test("cost at most 2.1 times the WAN bytes, and next to nothing in a site log that holds ticks", async () => {
    const costs = [];
    for (const hasDeputy of [false, true]) {
      // With a deputy ticks are logged, so the one speaker must log them too.
      const { cluster } = await start(hasDeputy, hasDeputy ? {} : { rules: 1, isOld: true });
      const [{ network, nodes }, { wanBytes }, { position }] = [cluster, cluster.network, cluster.nodes[0].turn];
      await cluster.run(1000);
      costs.push({ bytes: network.wanBytes - wanBytes, batches: nodes[0].turn.position - position });
    }
    expect(costs[1].bytes / costs[0].bytes).toBeLessThan(2.1);
    expect(costs[1].batches / costs[0].batches).toBeLessThan(1.1);
  });
});

describe.each([
  ["majority", 101, 125],
  ["origin", 0, 0],
])("idle sites in %s mode", (commit, floorAtVa, floorAtCa) => {
  async function fiveSites(settings = {}) {
    const oneWayMs = (a, b) => regionRttMs(a, b) / 2;
    const cluster = await Cluster.start({ shape: [1, 1, 1, 1, 1], commit, oneWayMs, settings: () => settings });
    const writers = cluster.nodes.map((node) => cluster.addClient(node));
    const load = { writer: writers[1] };
    const write = () => cluster.scheduler.after(20, write, load.writer.append());
    write();
    await cluster.run(3000);
    return { cluster, writers, load };
  }

  test("hold nobody up, wake in a round trip, and follow the load within 5 s", async () => {
    const { cluster, writers, load } = await fiveSites();
    const [ca, va, , , sg] = writers;
    expect(await percentile(cluster, [va], 3000, 0.5)).toBeLessThan(floorAtVa + 20);
    expect(listed(va.node)).toEqual(["a idle", "c idle", "d idle", "e idle"]);
    sg.append();
    expect(await percentile(cluster, [sg], 1000, 0)).toBeLessThan(regionRttMs(1, 4) + 40);
    load.writer = ca;
    await cluster.run(5000);
    expect(await percentile(cluster, [ca], 1000, 0.5)).toBeLessThan(floorAtCa + 20);
  });

  test("are waited for if they may not rest", async () => {
    const { cluster, writers } = await fiveSites({ idleMs: undefined });
    expect(await percentile(cluster, [writers[1]], 1000, 0.5)).toBeGreaterThan(regionRttMs(1, 4) / 2);
  });
});

test("a command that shares no key with undecided ones has its result before they are decided", async () => {
  // The last site is near the first, and a slow link away from the three whose votes its values need.
  const oneWayMs = (a, b) => (Math.max(a, b) === 4 && Math.min(a, b) > 0 ? 150 : 10);
  const cluster = await Cluster.start({ shape: [1, 1, 1, 1, 1], oneWayMs, settings: () => WAITS_FOR_SLOW });
  const [near, far] = ["a1", "e1"].map((name) => cluster.addClient(cluster.node(name), true));
  near.hurried = true;
  await cluster.run(1000);
  for (let count = 0; count < 100; count++) await cluster.run(50, near.append(), far.append());
  await cluster.settle();
  const median = (latencies) => latencies.sort((a, b) => a - b)[latencies.length >> 1];
  expect(median(near.acks.map(({ id, latencyMs }) => near.earlyMs.get(id) ?? latencyMs))).toBeLessThan(20 + 20);
  expect(median(near.acks.map(({ latencyMs }) => latencyMs))).toBeGreaterThan(100);
  // The others share a key with one of the far site's, and take their turn.
  expect(near.earlyMs.size).toBeLessThan(95);
});

test("sites that write every 2 to 4 s lose little by resting", async () => {
  async function meanMs(settings) {
    const oneWayMs = (a, b) => regionRttMs(a, b) / 2;
    const cluster = await Cluster.start({ shape: [1, 1, 1], commit: "origin", oneWayMs, settings: () => settings });
    const writers = cluster.nodes.map((node) => cluster.addClient(node));
    for (const writer of writers) {
      const next = () => cluster.scheduler.after(cluster.random.between(2000, 4000), next, writer.append());
      cluster.scheduler.after(cluster.random.between(500, 3000), next);
    }
    await cluster.run(35_000);
    const acks = writers.flatMap(({ acks }) => acks.filter(({ atMs }) => atMs > 10_000));
    return acks.reduce((sum, { latencyMs }) => sum + latencyMs, 0) / acks.length;
  }
  expect(await meanMs({})).toBeLessThan(1.2 * (await meanMs({ idleMs: undefined })) + 10);
});

test("a busy speaker does not hand over to a node that is slow", async () => {
  const { cluster, terms } = await busyCluster([3, 1], { settings: () => ({ tickMs: 50 }) }, 500);
  cluster.network.delays.add((from, to) =>
    "seat" in from && "seat" in to && from.site === to.site && [from.name, to.name].includes("a3") ? 100 : 0,
  );
  for (const node of cluster.sites[0]) node.loadPercent = { a1: 95, a2: 40, a3: 10 }[node.name];
  await cluster.run(12_000);
  expect([cluster.speakerOf(0).name, terms()[0]]).toEqual(["a2", 1]);
});

test("where all disks are equally slow, a node that restarted does not count as slow for ever", async () => {
  const { cluster } = await busyCluster([3], {}, 100);
  for (const node of cluster.nodes) node.diskMs = 40;
  await cluster.run(2000);
  cluster.node("a3").crash();
  await cluster.run(1500);
  await cluster.node("a3").start();
  await cluster.run(14_000);
  expect(cluster.nodes.map(({ replica }) => replica.proposer.isSlow)).toEqual([false, false, false]);
});

test("a node that runs a third of the time costs the others less than a fifth of their throughput", async () => {
  async function throughput(afflict, settings = {}) {
    const cluster = await Cluster.start({ shape: [3], turnMs: 0.5, settings: () => settings });
    const writers = cluster.nodes.map((node) => cluster.addClient(node));
    const write = () =>
      cluster.scheduler.after(
        0.5,
        write,
        writers.map((writer) => writer.isDone && writer.append()),
      );
    write();
    await cluster.run(200);
    for (let count = 0; count < 15; count++) await cluster.run(100, afflict(cluster.node("a3")));
    return writers.slice(0, 2).flatMap(({ acks }) => acks.filter(({ atMs }) => atMs > 700)).length;
  }
  const yardstick = await throughput((node) => node.crash());
  expect(await throughput((node) => node.pause(67))).toBeGreaterThan(0.8 * yardstick);
  expect(await throughput((node) => node.pause(67), WAITS_FOR_SLOW)).toBeLessThan(0.5 * yardstick);
});
