import { setImmediate as nextTurn } from "node:timers/promises";
import { Latencies } from "../src/bench/latencies.js";
import type { CommitMode } from "../src/mencius/epoch.js";
import { DEFAULT_SETTINGS } from "../src/node/settings.js";
import { Cluster } from "../test/sim/cluster.js";

export interface Setup {
  readonly sites: number;
  readonly nodes: number;
  readonly commit: CommitMode;
  readonly rounds: "clock" | "demand";
  readonly oneWayMs: (a: number, b: number) => number;
  /** The mean time between a site's requests. The gaps are uniform, from none to twice that. */
  readonly intervalMs: number;
  readonly sizeBytes: number;
  readonly durationMs: number;
}

/** Runs a steady load in virtual time. Latencies are means, and traffic is per entry, heartbeats included. */
export async function simulate({ sites, nodes, commit, rounds, oneWayMs, intervalMs, sizeBytes, durationMs }: Setup) {
  // Virtual time never returns to the event loop, so without this a signal would wait for the last simulation.
  await nextTurn();
  const ranks = [...Array(sites).keys()];
  const farthestMs = Math.max(...ranks.flatMap((a) => ranks.slice(a + 1).map((b) => oneWayMs(a, b))));
  const { wan, tickMs } = DEFAULT_SETTINGS;
  // An operator with very long links would lengthen the time-out too.
  const settings = {
    tickMs: rounds === "clock" ? tickMs : undefined,
    wan: { ...wan, timeoutMs: Math.max(wan.timeoutMs, 4 * farthestMs) },
  };
  const cluster = await Cluster.start({ shape: ranks.map(() => nodes), commit, oneWayMs, settings: () => settings });
  const traffic = countTraffic(cluster);
  const { open, first, last } = timeCommits(cluster);
  const acks = new Latencies();
  let phase: "warm-up" | "measure" | "drain" | "done" = "warm-up";

  const clients = cluster.sites.map((site) => site.map((node) => ({ client: cluster.addClient(node), calls: 0 })));
  const { scheduler, random } = cluster;
  const write = (site: number, turn: number) => {
    if (phase === "done") return;
    const writer = clients[site][turn % nodes];
    const id = `${writer.client.name}#${++writer.calls}`;
    if (phase === "measure") open.set(id, { atMs: scheduler.nowMs, commits: 0 });
    writer.client.append("global", sizeBytes - id.length);
    scheduler.after(random.between(0, 2 * intervalMs), () => write(site, turn + 1));
  };
  // The links come up first, and then the load gets time to reach its steady state.
  await cluster.run(200 + 4 * farthestMs);
  for (const site of ranks) scheduler.after(random.between(0, intervalMs), () => write(site, 0));
  await cluster.run(300 + 4 * farthestMs);

  phase = "measure";
  const [fromMs, before] = [scheduler.nowMs, { ...traffic }];
  await cluster.run(durationMs);
  const [toMs, after] = [scheduler.nowMs, { ...traffic }];

  // The load goes on until the measured entries are everywhere, or the last of them would meet an empty cluster.
  phase = "drain";
  while (open.size > 0 && scheduler.nowMs < toMs + 60_000) await cluster.run(50);
  if (open.size > 0) throw new Error(`${open.size} entries did not reach every node`);
  await cluster.run(1);
  phase = "done";

  for (const { atMs, latencyMs } of clients.flat().flatMap(({ client }) => client.acks)) {
    if (atMs - latencyMs >= fromMs && atMs - latencyMs <= toMs) acks.record(latencyMs);
  }
  const perEntry = (key: keyof typeof traffic) => (after[key] - before[key]) / last.count;
  return {
    entries: last.count,
    ackMs: acks.summary()?.mean,
    firstNodeMs: first.summary()?.mean,
    lastNodeMs: last.summary()?.mean,
    wanMessages: perEntry("wanMessages"),
    wanBytes: perEntry("wanBytes"),
    lanMessages: perEntry("lanMessages"),
    lanBytes: perEntry("lanBytes"),
  };
}

/** Counts the frames between nodes. Those of clients are left out. */
function countTraffic({ network }: Cluster) {
  const traffic = { wanMessages: 0, wanBytes: 0, lanMessages: 0, lanBytes: 0 };
  const send = network.send.bind(network);
  network.send = (from, to, bytes, arrive) => {
    if ("seat" in from && "seat" in to) {
      const level = from.site === to.site ? "lan" : "wan";
      traffic[`${level}Messages`]++;
      traffic[`${level}Bytes`] += bytes;
    }
    send(from, to, bytes, arrive);
  };
  return traffic;
}

/** Times the entries that are put into `open` until the first node has committed them, and until the last has. */
function timeCommits({ checker, scheduler, nodes }: Cluster) {
  const open = new Map<string, { atMs: number; commits: number }>();
  const [first, last] = [new Latencies(), new Latencies()];
  const published = checker.published.bind(checker);
  checker.published = (node, turn) => {
    const known = node.commitIndex;
    published(node, turn);
    for (const id of checker.stream.slice(known, node.commitIndex)) {
      const entry = open.get(id);
      if (!entry) continue;
      if (++entry.commits === 1) first.record(scheduler.nowMs - entry.atMs);
      if (entry.commits < nodes.length) continue;
      last.record(scheduler.nowMs - entry.atMs);
      open.delete(id);
    }
  };
  return { open, first, last };
}
