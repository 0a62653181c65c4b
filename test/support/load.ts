import { setTimeout as sleep } from "node:timers/promises";
import type { LocalCluster } from "../../src/dev/local-cluster.js";
import type { LocalNode } from "../../src/dev/local-node.js";
import { connect as connectNow, NotAppendedError } from "../../src/index.js";
import { type AppendCall, checkAppends } from "./history.js";

/** Writers that append all the time, by default one for each node, and the history of their calls. */
export class Load {
  readonly history: AppendCall[] = [];
  readonly #cluster: LocalCluster;
  readonly #writers = new Map<LocalNode, Promise<void>>();
  #running = true;

  static async start(cluster: LocalCluster, { nodes = cluster.nodes, ...options } = {}): Promise<Load> {
    const load = new Load(cluster);
    for (const node of nodes) await load.add(node, options);
    return load;
  }

  constructor(cluster: LocalCluster) {
    this.#cluster = cluster;
  }

  /** Adds a writer that prefers `node`, and also knows `others`. */
  async add(
    node: LocalNode,
    { intervalMs = 20, timeoutMs = 120_000, others = this.#cluster.nodesOf(node.site), connect = connectNow } = {},
  ) {
    const client = await connect({
      endpoints: [...new Set([node, ...others])].map((each) => each.endpoint),
      timeoutMs,
    });
    this.#writers.set(node, this.#write(client, node.name, node.site, intervalMs));
  }

  /** Resolves once every writer of these sites has had a call acknowledged that it made after now. */
  async progress(sites = [...this.#cluster.siteNames.keys()], ack = "global"): Promise<void> {
    const first = this.history.length;
    const served = (name: string) =>
      this.history.slice(first).some((call) => call.client === name && call.ack === ack && call.outcome === "ok");
    const writers = [...this.#writers.keys()].filter((node) => sites.includes(node.site));
    for (const deadlineMs = performance.now() + 90_000; !writers.every(({ name }) => served(name)); await sleep(20)) {
      if (performance.now() > deadlineMs)
        throw new Error(`No progress for ${writers.filter(({ name }) => !served(name)).map(({ name }) => name)}`);
    }
  }

  /** The longest time that any one writer of these sites went without an acknowledgement. */
  longestPause(sites: number[], fromMs: number, toMs: number): number {
    const lastAckMs = new Map<string, number>();
    let longest = 0;
    for (const { client, site, index, endMs } of this.history) {
      if (!index || !sites.includes(site)) continue;
      const previousMs = lastAckMs.get(client) ?? endMs;
      if (endMs > fromMs && previousMs < toMs) longest = Math.max(longest, endMs - previousMs);
      lastAckMs.set(client, endMs);
    }
    return Math.round(longest);
  }

  async stop(): Promise<void> {
    this.#running = false;
    await Promise.all(this.#writers.values());
  }

  /** Stops, then checks that no call failed, and that every node holds one stream that fits the history. */
  async check(nodes = this.#cluster.nodes): Promise<void> {
    await this.stop();
    const failed = this.history.find((call) => call.outcome !== "ok");
    if (failed) throw new Error(`${failed.id} failed: ${failed.error}`);
    const streams = await Promise.all(nodes.map((node) => read(node.endpoint, this.history.length)));
    for (const stream of streams) {
      checkAppends(this.history, stream);
      if (stream.join() !== streams[0].join()) throw new Error("Two nodes hold different streams");
    }
  }

  async #write(client, name: string, site: number, intervalMs: number): Promise<void> {
    for (let number = 1; this.#running; number++) {
      const ack = number % 4 === 0 ? "site" : "global";
      const call: AppendCall = { id: `${name}#${number}`, client: name, site, number, ack, startMs: performance.now() };
      this.history.push(call);
      client.append(call.id, { ack }).then(
        ({ index }) => Object.assign(call, { outcome: "ok", index, endMs: performance.now() }),
        (error) => Object.assign(call, { outcome: error instanceof NotAppendedError ? "refused" : "unknown", error }),
      );
      await sleep(intervalMs);
    }
    await client.close();
  }
}

async function read(endpoint: string, count: number): Promise<string[]> {
  const client = await connectNow({ endpoints: [endpoint] });
  const stream = [];
  let appended = 0;
  for await (const { data, machine } of client.subscribe({ from: 1, signal: AbortSignal.timeout(60_000) })) {
    stream.push(machine ? undefined : data.toString());
    if (!machine && ++appended === count) break;
  }
  await client.close();
  return stream;
}
