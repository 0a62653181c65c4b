// Small scenarios, each of which once failed.
import { expect, test, vi } from "vitest";
import { Cluster } from "./cluster.js";
import { busyCluster, percentile } from "./scenario.js";

test("a node that restarts deaf is revoked, though its last row said that it hears everyone", async () => {
  const { cluster, pauseMs } = await busyCluster([3]);
  const deaf = cluster.node("a3");
  deaf.crash();
  cluster.network.cuts.add((_, to) => to === deaf);
  await deaf.start();
  await cluster.run(3500);
  expect(await pauseMs(1000)).toBeLessThan(100);
});

test("two sites whose speakers cannot talk do not swap speakers in step", async () => {
  const { cluster, cut, pauseMs, terms } = await busyCluster([3, 3], {}, 200);
  const working = ["a1b2", "b2a1", "a2b1", "b1a2"];
  cut((from, to) => from.site !== to.site && !working.includes(from.name + to.name));
  await cluster.run(8000);
  const settled = terms();
  expect(await pauseMs(4000)).toBeLessThan(400);
  expect(terms()).toEqual(settled);
});

test("a quiet cluster stops writing, though the sites' last skips differ", async () => {
  const cluster = await Cluster.start({ shape: [3, 1, 1] });
  cluster.addClient(cluster.nodes[0]).append();
  await cluster.run(5000);
  const { diskCount } = cluster;
  await cluster.run(5000);
  expect([cluster.checker.stream.length, cluster.diskCount]).toEqual([1, diskCount]);
});

test("skips do not breed batches: a light load costs the site log about one for each tick", async () => {
  const { cluster } = await busyCluster([1, 1, 1], {}, 200);
  const { position } = cluster.nodes[0].turn;
  await cluster.run(1000);
  expect(cluster.nodes[0].turn.position - position).toBeLessThan(150);
});

test("a disk's hiccup does not cost the speaker its job, but a disk that hangs does", async () => {
  const { cluster, terms, finish } = await busyCluster([3, 1, 1]);
  const stall = async (durationMs) => {
    cluster.node("a1").stall("log", durationMs);
    await cluster.run(2500);
  };
  await stall(500);
  expect(terms()).toEqual([0, 0, 0]);
  await stall(4000);
  expect(terms()).toEqual([1, 0, 0]);
  expect(await finish()).toEqual([]);
});

test("after a speaker's clock leaps, every site is back at its floor within two seconds", async () => {
  const { cluster, mediansMs } = await busyCluster([1, 1, 1], { commit: "origin" });
  // Some of the leaps fall between a frame and its echo.
  for (let leaps = 0; leaps < 10; leaps++) await cluster.run(7, cluster.node("a1").leapClock(500));
  await cluster.run(2000);
  const floors = [85, 50.5, 85];
  for (const [site, median] of (await mediansMs(1000)).entries()) expect(median).toBeLessThan(floors[site] + 20);
});

test("a site whose round trips jump does not log a lead below 0", async () => {
  const { cluster, finish } = await busyCluster([1, 1, 1]);
  const { lead, peers } = cluster.node("a1").replica.gateway.speaker;
  for (const link of peers.mesh.links) {
    vi.spyOn(link, "bestRttMs", "get").mockReturnValue(3000);
    vi.spyOn(link, "oneWayMs", "get").mockReturnValue(1500);
  }
  lead.measure();
  expect(lead.leadUs).toBe(0);
  vi.restoreAllMocks();
  expect(await finish()).toEqual([]);
});

test("a hand-over does not make the other sites look down", async () => {
  const { cluster } = await busyCluster([3, 1]);
  const [a1, a2, a3] = cluster.nodes;
  a1.whenAwake(({ replica, driver }) => driver.poke(replica.transferSpeaker(1)));
  for (let step = 0; step < 100; step++) {
    await cluster.run(5);
    for (const { replica } of [a1, a2, a3]) expect(replica.survey.of(0).links[1].up).toBe(true);
  }
  expect(cluster.speakerOf(0)).toBe(a2);
});

test("a site whose large entries fill a thin link is not taken for frozen, again and again", async () => {
  const { cluster, writers } = await busyCluster([1, 1, 1], { oneWayMs: () => 20 });
  cluster.network.bytesPerMs = (from, to) => (from.site === 2 && to.site !== 2 ? 250 : Infinity);
  const bulky = cluster.addClient(cluster.node("c1"));
  const write = () => cluster.scheduler.after(1000, write, bulky.append("global", 90_000));
  write();
  await cluster.run(10_000);
  expect(await percentile(cluster, [writers[0]], 8000, 0.5)).toBeLessThan(40 + 20);
});
