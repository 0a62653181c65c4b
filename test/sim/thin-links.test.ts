// Entries, snapshots and backups over links that are thin, long or broken, in virtual time.
import { expect, test } from "vitest";
import { pullBackup } from "../../src/backup/take.js";
import { answer } from "../../src/node/answers.js";
import { DEFAULT_SETTINGS } from "../../src/node/settings.js";
import { change } from "../../src/storage/layout.js";
import { codecs } from "../../src/transport/codecs.js";
import { decodeFrame, encodeFrame } from "../../src/transport/envelope.js";
import { Cluster } from "./cluster.js";
import { give, orderFor, roleAt, write } from "./script.js";

const FAR_SITE = 2;
const ownTimeMs = (bytes, mbit) => bytes / (125 * mbit);

async function fill(cluster, bytes, entryBytes = 50_000) {
  const client = cluster.addClient(cluster.nodes[0]);
  for (let done = 0; done < bytes; done += entryBytes) await cluster.run(10, client.append("global", entryBytes));
  await cluster.run(1000);
  client.vanish();
}

/** Limits the links to the far site, and measures what arrives there, and the longest that any frame took. */
function thin({ network, scheduler }, mbit) {
  const link = { bytes: 0, worstDelayMs: 0, isBroken: false };
  const crosses = (from, to) => (from.site === FAR_SITE) !== (to.site === FAR_SITE);
  const send = network.send.bind(network);
  network.bytesPerMs = (from, to) => (crosses(from, to) ? 125 * mbit : Infinity);
  network.send = (from, to, bytes, arrive, ...rest) => {
    if (!crosses(from, to)) return send(from, to, bytes, arrive, ...rest);
    const sentAtMs = scheduler.nowMs;
    const measure = () => {
      if (link.isBroken) return;
      if (to.site === FAR_SITE) link.bytes += bytes;
      link.worstDelayMs = Math.max(link.worstDelayMs, scheduler.nowMs - sentAtMs);
      arrive();
    };
    send(from, to, bytes, measure, ...rest);
  };
  return link;
}

async function timeUntil(cluster, holds, limitMs = 200_000) {
  const fromMs = cluster.scheduler.nowMs;
  while (!holds() && cluster.scheduler.nowMs - fromMs < limitMs) await cluster.run(100);
  expect(holds()).toBe(true);
  return cluster.scheduler.nowMs - fromMs;
}

async function breakFor(cluster, link, durationMs) {
  link.isBroken = true;
  await cluster.run(durationMs);
  link.isBroken = false;
}

/** A third site has been ordered to join a cluster that holds `bytes` of stream. */
async function joining({ bytes, mbit, oneWayMs = 20, entryBytes = 50_000 }) {
  const cluster = await Cluster.start({ shape: [1, 1], turnMs: 0.5, oneWayMs: () => oneWayMs });
  await fill(cluster, bytes, entryBytes);
  const link = thin(cluster, mbit);
  const c1 = cluster.addMachine(FAR_SITE);
  await c1.start();
  await give(cluster, cluster.nodes[0], { addSite: { name: "c", nodes: [orderFor(c1)] } });
  return { cluster, link, c1, hasJoined: () => roleAt(c1, "c") === "voter" };
}

test.each([
  { mbit: 2, bytes: 8e6 },
  { mbit: 0.5, bytes: 2e6 },
  { mbit: 0.5, bytes: 3e6, oneWayMs: 150, entryBytes: 1e6 },
])("a site joins in under 1.5 times the link's own time: %o", async (options) => {
  const { cluster, link, hasJoined } = await joining(options);
  const tookMs = await timeUntil(cluster, hasJoined);
  expect(tookMs).toBeLessThan(1.5 * ownTimeMs(options.bytes, options.mbit));
  expect(link.bytes).toBeLessThan(1.15 * options.bytes);
  // Heartbeats queue behind pieces.
  expect(link.worstDelayMs - (options.oneWayMs ?? 20)).toBeLessThan(DEFAULT_SETTINGS.wan.timeoutMs);
  await cluster.settle();
});

test("a fast link with a long round trip is filled", async () => {
  const { cluster, c1 } = await joining({ bytes: 40e6, mbit: 200, oneWayMs: 150, entryBytes: 1e6 });
  await timeUntil(cluster, () => c1.engine.recovery.donor !== undefined);
  // One chunk in each round trip would take 12 s.
  const tookMs = await timeUntil(cluster, () => c1.engine.recovery.donor === undefined);
  expect(tookMs).toBeLessThan(6000);
  await cluster.settle();
});

test("a newcomer goes on where it was after a short break and after a long one", async () => {
  const { cluster, link, hasJoined } = await joining({ bytes: 4e6, mbit: 2 });
  for (const [bytes, breakMs] of [
    [1e6, 2000],
    [2.5e6, 90_000],
  ]) {
    await timeUntil(cluster, () => link.bytes > bytes);
    await breakFor(cluster, link, breakMs);
  }
  await timeUntil(cluster, hasJoined);
  expect(link.bytes).toBeLessThan(1.1 * 4e6);
  await cluster.settle();
});

test("a newcomer gets its snapshot over a link that loses, repeats and reorders frames", async () => {
  const { cluster, link, hasJoined } = await joining({ bytes: 4e6, mbit: 2 });
  Object.assign(cluster.network, { loss: 0.03, duplication: 0.01, reordering: 0.01 });
  expect(await timeUntil(cluster, hasJoined)).toBeLessThan(1.5 * ownTimeMs(4e6, 2));
  expect(link.bytes).toBeLessThan(1.15 * 4e6);
  await cluster.heal();
  await cluster.settle();
});

test("a donor that knows no pieces still seats a newcomer", async () => {
  const { cluster, link, hasJoined } = await joining({ bytes: 4e6, mbit: 20 });
  for (const { engine } of cluster.nodes.slice(0, 2)) {
    const serve = engine.donor.serve.bind(engine.donor);
    engine.donor.serve = (name, isInSite, fetch) => serve(name, isInSite, { ...fetch, range: undefined });
  }
  await timeUntil(cluster, hasJoined);
  expect(link.bytes).toBeLessThan(1.1 * 4e6);
  await cluster.settle();
});

test("a site catches up over a thin link, through a break and a restart", async () => {
  const settings = () => ({ retentionBytes: 4000, cacheBytes: 0, chunkBytes: 100_000 });
  const cluster = await Cluster.start({ shape: [1, 1, 1], turnMs: 0.5, settings });
  const [a1, b1, c1] = cluster.nodes;
  const client = cluster.addClient(a1, true);
  await write(cluster, client, 5);
  c1.crash();
  // Records of a machine that no node runs are copied like any others.
  const ballast = Array.from({ length: 60 }, (_, key) => change(Buffer.from(`0other\0${key}`), Buffer.alloc(50_000)));
  for (const node of [a1, b1]) node.state.apply(ballast);
  await write(cluster, client, 100);
  await cluster.run(1000);
  const link = thin(cluster, 0.5);
  await c1.start();
  let tookMs = await timeUntil(cluster, () => link.bytes > 1e6);
  await breakFor(cluster, link, 70_000);
  tookMs += await timeUntil(cluster, () => link.bytes > 2e6);
  c1.crash();
  await c1.start();
  tookMs += await timeUntil(cluster, () => c1.commitIndex === 105);
  expect(tookMs).toBeLessThan(1.5 * ownTimeMs(3e6, 0.5));
  expect(link.bytes).toBeLessThan(1.2 * 3e6);
  expect([...c1.state.records.keys()].filter((key) => key.startsWith("1other"))).toHaveLength(60);
  await cluster.settle();
});

test("a backup crosses a thin link in under 1.5 times the link's own time, and outlasts a break", async () => {
  const cluster = await Cluster.start({ shape: [1], turnMs: 0.5 });
  const { network, scheduler } = cluster;
  const [a1] = cluster.nodes;
  await fill(cluster, 2e6);
  const link = thin(cluster, 0.5);
  const client = { name: "client", site: FAR_SITE };
  const ask = (question) =>
    new Promise((resolve) =>
      network.send(client, a1, 100, async () => {
        const reply = await answer(a1.engine, undefined, question);
        const bytes = encodeFrame(codecs.nodeFrame, { answers: [{ id: 1, ...reply }] });
        network.send(a1, client, bytes.length, () => resolve(decodeFrame(codecs.nodeFrame, bytes).answers[0]));
      }),
    );
  const after = (delayMs, action) => {
    let isCancelled = false;
    scheduler.after(delayMs, () => isCancelled || action());
    return () => {
      isCancelled = true;
    };
  };
  const runtime = { nowMs: () => scheduler.nowMs, after, random: () => 7 };
  let [bytes, isDone] = [0, false];
  const pull = async () => {
    for await (const records of pullBackup({ ask, runtime, timeoutMs: 10_000 }, {}, () => {}))
      for (const { value } of records) bytes += value.length;
    isDone = true;
  };
  pull().catch((error) => scheduler.fail(error));
  let tookMs = await timeUntil(cluster, () => link.bytes > 1e6);
  await breakFor(cluster, link, 20_000);
  tookMs += await timeUntil(cluster, () => isDone);
  expect(tookMs).toBeLessThan(1.5 * ownTimeMs(2e6, 0.5));
  expect(bytes).toBeGreaterThan(2e6);
  expect(link.bytes).toBeLessThan(1.1 * 2e6);
});

test.each([
  { shape: [3, 1, 2, 3], count: 4, entryBytes: 132_000, mbit: 1 },
  { shape: [1, 1, 1], count: 6, entryBytes: 132_000, mbit: 0.5 },
  { shape: [1, 1, 1, 1, 1], count: 2, entryBytes: 1_000_000, mbit: 4 },
])("a burst of $count large entries crosses links of $mbit Mbit/s in about their own time", async (burst) => {
  const { shape, count, entryBytes, mbit } = burst;
  const cluster = await Cluster.start({ shape, turnMs: 0.5 });
  cluster.network.bytesPerMs = (from, to) => (from.site === to.site ? Infinity : 125 * mbit);
  const [other, client] = [cluster.nodes[0], cluster.sites.at(-1)[0]].map((node) => cluster.addClient(node));
  await cluster.run(3500);
  for (let done = 0; done < count; done++) client.append("global", entryBytes);
  const isThrough = () => {
    other.append();
    return client.acks.length === count;
  };
  expect(await timeUntil(cluster, isThrough, 30_000)).toBeLessThan(1.5 * ownTimeMs(count * entryBytes, mbit));
});

test("the lane of a lost site is revoked though its promises take seconds to arrive", async () => {
  const cluster = await Cluster.start({ shape: [1, 1, 1, 1, 1], turnMs: 0.5 });
  const { network, nodes } = cluster;
  const [other, client] = [nodes[0], nodes[4]].map((node) => cluster.addClient(node));
  await cluster.run(3500);
  // Its values reach only one other site, which is no majority.
  network.cuts.add((from, to) => from === nodes[4] && "seat" in to && to !== nodes[0]);
  for (let done = 0; done < 4; done++) client.append("global", 132_000);
  await cluster.run(100);
  nodes[4].crash();
  network.bytesPerMs = (from, to) => (from.site === to.site ? Infinity : 125);
  other.append();
  await timeUntil(cluster, () => other.acks.length === 1, 60_000);
  expect(cluster.checker.stream).toHaveLength(5);
});

test("a fast link that is cut during a large frame is given up as soon as any other", async () => {
  const cluster = await Cluster.start({ shape: [1, 1, 1], turnMs: 0.5 });
  const { network, nodes } = cluster;
  const [other, client] = [nodes[0], nodes[2]].map((node) => cluster.addClient(node));
  await cluster.run(3500);
  await cluster.run(200, client.append("global", 500_000));
  const send = network.send.bind(network);
  const dead = new Set();
  network.send = (from, to, bytes, arrive) => {
    if (from === nodes[2] && bytes > 100_000) dead.add(to);
    if (from !== nodes[2] || !dead.has(to)) send(from, to, bytes, arrive);
  };
  await cluster.run(50, client.append("global", 500_000));
  other.append();
  expect(await timeUntil(cluster, () => other.acks.length === 1)).toBeLessThan(1000);
});

test("a site that returns is sent nothing beyond the value that it missed, until it has asked for that", async () => {
  const cluster = await Cluster.start({ shape: [1, 1, 1], turnMs: 0.5 });
  const link = thin(cluster, 20);
  await cluster.run(3500);
  link.isBroken = true;
  await fill(cluster, 50_000);
  await cluster.run(1000);
  await fill(cluster, 900_000);
  Object.assign(link, { isBroken: false, bytes: 0 });
  await timeUntil(cluster, () => cluster.nodes[FAR_SITE].commitIndex === 19);
  expect(link.bytes).toBeLessThan(1.3 * 950_000);
});
