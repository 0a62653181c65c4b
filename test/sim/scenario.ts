import { regionRttMs } from "../../src/dev/regions.js";
import { Cluster, type ClusterOptions } from "./cluster.js";

/** A warm cluster on default settings and ca/va/ir delays, with one steady writer at every node. */
export async function busyCluster(shape: number[], options: Partial<ClusterOptions> = {}, intervalMs = 60) {
  const cluster = await Cluster.start({ shape, oneWayMs: (a, b) => regionRttMs(a, b) / 2, turnMs: 0.5, ...options });
  const { scheduler, network } = cluster;
  const writers = cluster.nodes.map((node) => cluster.addClient(node));
  let writing = true;
  for (const writer of writers) {
    const write = () => {
      if (!writing) return;
      writer.append();
      scheduler.after(intervalMs, write);
    };
    scheduler.after(cluster.random.between(0, intervalMs), write);
  }
  await cluster.run(1000);

  const of = (sites?: number[]) => writers.filter((writer) => sites?.includes(writer.site) ?? true);
  return {
    cluster,
    writers,
    /** Cuts the directed links between nodes for which `drops` holds. Clients keep theirs. */
    cut: (drops) => network.cuts.add((from, to) => "seat" in from && "seat" in to && drops(from, to)),
    terms: () => cluster.sites.map((_, site) => cluster.speakerOf(site).replica?.site.speaker.term),

    /** Runs on, and returns the longest time that a writer of these sites went without an acknowledgement. */
    async pauseMs(durationMs: number, sites?: number[]) {
      const fromMs = scheduler.nowMs;
      await cluster.run(durationMs);
      const gaps = of(sites).flatMap(({ acks }) => {
        const times = [...acks.map((ack) => ack.atMs), scheduler.nowMs];
        return times.map((atMs, index) => (atMs > fromMs ? atMs - (times[index - 1] ?? fromMs) : 0));
      });
      return Math.max(...gaps);
    },

    /** Runs on, and returns each site's median latency over that time. */
    async mediansMs(durationMs: number, sites = [...shape.keys()]) {
      const fromMs = scheduler.nowMs;
      await cluster.run(durationMs);
      return sites.map((site) => percentileSince(fromMs, of([site]), 0.5));
    },

    /** Heals, and returns the calls that failed once every promise is checked. */
    async finish() {
      writing = false;
      await cluster.heal();
      await cluster.settle();
      return writers.flatMap((writer) => writer.failures);
    },
  };
}

/** A percentile of the latencies of these writers' calls over the next stretch of time. */
export async function percentile(cluster, writers, durationMs, share) {
  const fromMs = cluster.scheduler.nowMs;
  await cluster.run(durationMs);
  return percentileSince(fromMs, writers, share);
}

function percentileSince(fromMs, writers, share) {
  const acks = writers.flatMap((writer) => writer.acks.filter(({ atMs }) => atMs > fromMs));
  return acks.map(({ latencyMs }) => latencyMs).sort((a, b) => a - b)[Math.floor(acks.length * share)];
}
