// Each fault of docs/guarantees.md, in virtual time, where a pause depends on the protocol and not on the machine.
import { describe, expect, test, vi } from "vitest";
import { busyCluster } from "./scenario.js";

const names = (cluster) => cluster.sites.map((_, site) => cluster.speakerOf(site).name);
const revocations = (members) => members.map((member) => vi.spyOn(member, "revoke"));
const callsOf = (spies) => spies.flatMap((spy) => spy.mock.calls).length;

describe("a node", () => {
  test.each([
    ["a2", "a1"],
    ["a1", "a2"],
  ])("%s dies: one Paxos run revokes its lane, and %s speaks", async (victim, speaker) => {
    const { cluster, pauseMs, finish } = await busyCluster([3, 3, 3]);
    const runs = revocations(cluster.nodes.map((node) => node.replica.lan));
    cluster.node(victim).crash();
    expect(await pauseMs(1500)).toBeLessThan(500);
    expect(callsOf(runs)).toBe(1);
    expect(names(cluster)).toEqual([speaker, "b1", "c1"]);
    expect(await finish()).toEqual([]);
  });

  test("all speakers die: their successors address every node until answered, then one", async () => {
    const { cluster, pauseMs, finish } = await busyCluster([3, 3, 3], { settings: () => ({ replacesSlow: false }) });
    const send = vi.spyOn(cluster.network, "send");
    const wanTargets = () =>
      new Set(send.mock.calls.filter(([from, to]) => from.name === "a2" && to.site === 1).map(([, to]) => to.name));
    for (const name of ["a1", "b1", "c1"]) cluster.node(name).crash();
    expect(await pauseMs(1500)).toBeLessThan(750);
    expect(wanTargets()).toEqual(new Set(["b1", "b2", "b3"]));
    send.mockClear();
    await cluster.run(300);
    expect(wanTargets()).toEqual(new Set(["b2"]));
    expect(await finish()).toEqual([]);
  });

  test("a frozen speaker is replaced, and retires when it wakes", async () => {
    const { cluster, pauseMs, finish } = await busyCluster([3, 1, 1]);
    cluster.node("a1").pause(1500);
    expect(await pauseMs(3000)).toBeLessThan(1000);
    expect(cluster.node("a1").replica.gateway.speaker).toBeUndefined();
    expect(names(cluster)[0]).toBe("a2");
    expect(await finish()).toEqual([]);
  });

  test("speakers that lose their WAN links give way, to a node that has them", async () => {
    const { cluster, cut, pauseMs, finish } = await busyCluster([3, 3, 1]);
    const stranded = ["a1", "a2", "b1"];
    cut((from, to) => from.site !== to.site && (stranded.includes(from.name) || stranded.includes(to.name)));
    expect(await pauseMs(4000)).toBeLessThan(2000);
    expect(names(cluster)).toEqual(["a3", expect.stringMatching(/b[23]/), "c1"]);
    expect(await finish()).toEqual([]);
  });

  test("a speaker that leaves hands over first, and nobody has to time it out", async () => {
    const { cluster, pauseMs, finish } = await busyCluster([3, 1, 1]);
    const runs = revocations(cluster.nodes.map((node) => node.replica.lan));
    cluster.node("a1").replica.leave(cluster.node("a1").nowMs());
    await cluster.run(30);
    expect(cluster.node("a1").turn.left).toBe(true);
    expect(names(cluster)[0]).toBe("a2");
    cluster.node("a1").crash();
    expect(await pauseMs(1500)).toBeLessThan(500);
    expect(callsOf(runs)).toBe(0);
    expect(await finish()).toEqual([]);
  });
});

describe("a site", () => {
  const FAULTS = {
    "is killed": ({ cluster }) => cluster.sites[0].map((node) => node.crash()),
    "is cut off": ({ cut }) => cut((from, to) => (from.site === 0) !== (to.site === 0)),
    "loses its majority": ({ cluster }) => cluster.sites[0].slice(1).map((node) => node.crash()),
  };

  test.each(Object.keys(FAULTS))("%s: the others go on, and it rejoins at the floor", async (fault) => {
    const scenario = await busyCluster([3, 3, 1]);
    const { cluster, pauseMs, mediansMs, terms, finish } = scenario;
    FAULTS[fault](scenario);
    expect(await pauseMs(2000, [1, 2])).toBeLessThan(1500);
    for (const median of await mediansMs(1000, [1, 2])) expect(median).toBeLessThan(101 + 20);
    expect(terms().slice(1, 2)).toEqual([0]);
    await cluster.heal();
    await cluster.run(2000);
    const floors = [85, 83, 101];
    for (const [site, median] of (await mediansMs(1000)).entries()) expect(median).toBeLessThan(floors[site] + 20);
    expect(await finish()).toEqual([]);
  });
});

describe("partial connectivity", () => {
  // The links that survive, among five members of which the first is the speaker. From the Omni-Paxos paper.
  const CASES = {
    "quorum loss": (from, to) => from === 2 || to === 2,
    "constrained election": (from, to) => (from === 2 || to === 2) && from !== 0 && to !== 0,
    chain: (from, to) => Math.abs(from - to) === 1,
    "one-way ring": (from, to) => (from + 1) % 5 === to,
  };
  const served = (name) => (name === "constrained election" ? [1, 2, 3, 4] : undefined);

  test.each(Object.keys(CASES))("%s inside a site", async (name) => {
    const { cluster, cut, pauseMs, terms, finish } = await busyCluster([5, 1], {}, 100);
    const runs = revocations(cluster.sites[0].map((node) => node.replica.lan));
    cut((from, to) => from.site === to.site && !CASES[name](from.seat.node, to.seat.node));
    expect(await pauseMs(4000)).toBeLessThan(3000);
    const [settledRuns, settledTerms] = [callsOf(runs), terms()];
    expect(await pauseMs(2000)).toBeLessThan(300);
    expect([callsOf(runs), terms()]).toEqual([settledRuns, settledTerms]);
    expect(await finish()).toEqual([]);
  });

  test.each(Object.keys(CASES))("%s among sites", async (name) => {
    const { cluster, cut, pauseMs, finish } = await busyCluster([1, 1, 1, 1, 1], { oneWayMs: () => 45 }, 100);
    const runs = revocations(cluster.nodes.map((node) => node.replica.site.wan));
    cut((from, to) => !CASES[name](from.site, to.site));
    expect(await pauseMs(4000, served(name))).toBeLessThan(3000);
    const settledRuns = callsOf(runs);
    expect(await pauseMs(2000, served(name))).toBeLessThan(500);
    expect(callsOf(runs)).toBe(settledRuns);
    expect(await finish()).toEqual([]);
  });
});

test.each([500, 3_600_000, -3_600_000])("a wall clock that is off by %i ms changes nothing", async (offsetMs) => {
  const { cluster, pauseMs, finish } = await busyCluster([3, 1, 1]);
  cluster.node("a1").wallOffsetMs = offsetMs;
  expect(await pauseMs(1000)).toBeLessThan(100);
  expect(await finish()).toEqual([]);
});

test("links of 110, 533 and 577 ms one way work on the defaults, with no false suspicion", async () => {
  const oneWayMs = (a, b) => [110, 533, 577][a + b - 1];
  const { cluster, pauseMs, terms, finish } = await busyCluster([3, 3, 1], { oneWayMs }, 200);
  const runs = revocations(cluster.nodes.map((node) => node.replica.site.wan));
  await cluster.run(4000);
  expect(await pauseMs(3000)).toBeLessThan(400);
  cluster.node("a1").crash();
  await cluster.run(4000);
  expect(await pauseMs(2000)).toBeLessThan(400);
  expect([callsOf(runs), terms()]).toEqual([0, [1, 0, 0]]);
  cluster.node("c1").crash();
  await cluster.run(3000);
  expect(await pauseMs(2000, [0, 1])).toBeLessThan(400);
  expect(await finish()).toEqual([]);
});

test.each([
  ["majority", [85, 83, 101]],
  ["origin", [85, 50.5, 85]],
])("in %s mode every site commits within 20 ms of its floor", async (commit, floors) => {
  const { mediansMs } = await busyCluster([3, 3, 3], { commit });
  for (const [site, median] of (await mediansMs(1000)).entries()) {
    expect(median).toBeGreaterThan(floors[site] - 1);
    expect(median).toBeLessThan(floors[site] + 20);
  }
});

test("closed connections reveal a dead node at once, and one false alarm costs nothing", async () => {
  const { cluster, terms, finish } = await busyCluster([3]);
  cluster.node("a2").engine.lose("a1");
  await cluster.run(300);
  expect(terms()).toEqual([0]);
  cluster.node("a1").crash();
  await cluster.run(1);
  for (const name of ["a2", "a3"]) cluster.node(name).engine.lose("a1");
  await cluster.run(30);
  expect(terms()).toEqual([1]);
  expect(await finish()).toEqual([]);
});

test("a site whose connections have all closed is revoked without a time-out", async () => {
  const { cluster, pauseMs, finish } = await busyCluster([3, 3, 3], {}, 25);
  await cluster.run(2000);
  for (const node of cluster.sites[0]) node.crash();
  for (const node of cluster.sites[0]) node.closeConnections();
  expect(await pauseMs(1500, [1, 2])).toBeLessThan(500);
  expect(await finish()).toEqual([]);
});

test("a false alarm about a whole site costs no pause, and many do not lengthen the time-out", async () => {
  const { cluster, pauseMs, finish } = await busyCluster([3, 3, 3], {}, 25);
  await cluster.run(2000);
  cluster.node("a1").closeConnections(true);
  expect(await pauseMs(1500)).toBeLessThan(250);
  for (let count = 0; count < 10; count++) await cluster.run(10, cluster.node("a1").closeConnections(true));
  await cluster.run(100);
  expect(cluster.node("b1").replica.gateway.speaker.peers.mesh.links[0].timeoutMs).toBe(500);
  expect(await finish()).toEqual([]);
});
