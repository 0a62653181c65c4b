// Counts what appends cost a simulated cluster of three sites of three nodes.
import { regionRttMs } from "../../src/dev/regions.js";
import { Cluster, type ClusterOptions } from "./cluster.js";

/** New nodes and links are checked more closely for three seconds. */
const SETTLE_MS = 3500;
const WARM_UP_MS = 500;

type Load = {
  /** At each site. */
  perSecond: number;
  /** The places in a site of the nodes that take them. The first is the speaker. */
  at: number[];
  seconds: number;
};

export async function costsOf({ perSecond, at, seconds }: Load, options: Partial<ClusterOptions> = {}) {
  const oneWayMs = (from, to) => regionRttMs(from, to) / 2;
  const cluster = await Cluster.start({ shape: [3, 3, 3], oneWayMs, turnMs: 0.2, ...options });
  const { scheduler, network, random, nodes } = cluster;
  await cluster.run(SETTLE_MS);
  const writers = cluster.sites.map((site) => at.map((place) => cluster.addClient(site[place])));
  for (const own of writers) {
    const write = () => {
      random.pick(own).append("global", 120);
      scheduler.after(random.between(500, 1500) / perSecond, write);
    };
    write();
  }
  await cluster.run(WARM_UP_MS);

  const counts = { turns: 0, syncs: 0, lanFrames: 0, lanBytes: 0, wanFrames: 0, wanBytes: 0 };
  const send = network.send.bind(network);
  network.send = (from, to, bytes, arrive) => {
    const level = from.site === to.site ? "lan" : "wan";
    if (bytes > 0) counts[`${level}Frames`]++;
    counts[`${level}Bytes`] += bytes;
    send(from, to, bytes, arrive);
  };
  for (const { replica } of nodes) {
    const turn = replica.turn.bind(replica);
    replica.turn = (...args) => {
      const result = turn(...args);
      counts.turns++;
      if (result.changes.length > 0) counts.syncs++;
      return result;
    };
  }
  const batchesSoFar = () => cluster.sites.reduce((sum, [{ replica }]) => sum + replica.lan.position, 0);
  const before = { atMs: scheduler.nowMs, batches: batchesSoFar(), appends: cluster.checker.stream.length };
  await cluster.run(1000 * seconds);

  const appends = cluster.checker.stream.length - before.appends;
  const totals = { batches: batchesSoFar() - before.batches, ...counts };
  const medianOf = (own) => {
    const acks = own.flatMap((writer) => writer.acks.filter(({ atMs }) => atMs > before.atMs));
    return acks.map(({ latencyMs }) => latencyMs).sort((a, b) => a - b)[acks.length >> 1];
  };
  return {
    /** In the whole cluster, for each append. */
    each: Object.fromEntries(Object.entries(totals).map(([name, total]) => [name, total / appends])),
    syncsPerNodeAndSecond: counts.syncs / nodes.length / seconds,
    mediansMs: writers.map(medianOf),
  };
}
