import { rm } from "node:fs/promises";
import { join } from "node:path";
import type { Write } from "../../src/bench/load.js";
import type { LoadResult } from "../../src/bench/tally.js";
import type { Client } from "../../src/client/types.js";
import { loadConfig } from "../../src/config/load.js";
import { LocalCluster, type LocalClusterOptions } from "../../src/dev/local-cluster.js";
import type { LocalNode } from "../../src/dev/local-node.js";
import { KeyFolder } from "../../src/security/keygen.js";
import { appends, connect, initNode } from "../built.js";
import { COMMAND, isOtherBuild } from "../measured-build.js";
import { membersAt, type Placement, placed } from "../placements.js";
import { FIRST_PORT, type Load, type Run } from "../run.js";

interface ProductOptions
  extends Pick<LocalClusterOptions, "shape" | "rttMs" | "wanBitsPerSecond" | "proxyAll" | "settings"> {
  /** For a second cluster beside the first. */
  readonly firstPort?: number;
  readonly curve?: boolean;
  readonly beforeStart?: (cluster: LocalCluster) => void;
}

interface ProductLoad extends Load {
  /** Default: all. */
  readonly sites?: number[];
  /** Default: spread. */
  readonly clients?: Placement;
  /** Groups of nodes, in place of sites. */
  readonly groups?: LocalNode[][];
  /** Whether clients know all the nodes of their site, so that some may stop. */
  readonly failsOver?: boolean;
  /** Default: appends. */
  readonly work?: (client: Client) => Write;
}

/** The product as real processes, which last as long as the stage. */
export class Product {
  readonly cluster: LocalCluster;
  readonly #run: Run;
  readonly #credentials: string | undefined;
  readonly #preheated = new Set<ProductLoad["work"]>();

  static async start(run: Run, { curve, beforeStart, ...options }: ProductOptions): Promise<Product> {
    const root = run.folder();
    const directory = join(root, "keys");
    const credentials = curve ? join(directory, "clients", "app.json") : undefined;
    const settings = { ...options.settings, ...(curve && { security: { directory } }) };
    const cluster = new LocalCluster({ firstPort: FIRST_PORT, ...options, root, settings, credentials });
    run.afterStage(() => cluster.stop("SIGKILL"));
    await cluster.prepare();
    if (curve) await new KeyFolder(directory).create(await loadConfig(cluster.nodes[0].configFile));
    for (const node of cluster.nodes) await useMeasuredBuild(node);
    beforeStart?.(cluster);
    await cluster.start();
    return new Product(run, cluster, credentials);
  }

  constructor(run: Run, cluster: LocalCluster, credentials: string | undefined) {
    this.cluster = cluster;
    this.#run = run;
    this.#credentials = credentials;
  }

  get pids(): number[] {
    return this.cluster.nodes.map(({ child }) => child.pid);
  }

  get wanBytes(): number {
    return this.cluster.links.reduce((sum, { proxy }) => sum + proxy.bytes, 0);
  }

  /** How many synced writes each node has made to its log. */
  syncCounts(): Promise<number[]> {
    return Promise.all(
      this.cluster.nodes.map(async ({ name, ports }) => {
        const metrics = await (await fetch(`http://127.0.0.1:${ports.http}/metrics`)).text();
        const count = /^mencius_sync_duration_seconds_count\S* (\S+)$/m.exec(metrics)?.[1];
        if (count === undefined) throw new Error(`${name} does not count its syncs`);
        return Number(count);
      }),
    );
  }

  async makeSpeaker(node: LocalNode): Promise<void> {
    const client = await connect({ endpoints: [node.endpoint], credentials: this.#credentials });
    await client.transferSpeaker(node.name).finally(() => client.close());
  }

  /** Runs a load over one connection to each node in use, as the peers get one to each member. A group is a site. */
  load(name: string, load: ProductLoad = {}): Promise<LoadResult> {
    return this.#withClients(load, (groups) => this.#run.load(placed(name, load.clients ?? "spread"), groups, load));
  }

  /** Warms the cluster, unless it has been warmed with that kind of work. */
  async preheat(load: ProductLoad = {}): Promise<void> {
    const { work = appends } = load;
    if (this.#preheated.has(work)) return;
    this.#preheated.add(work);
    await this.#withClients(load, (groups) => this.#run.preheat(groups, load));
  }

  async #withClients<T>(load: ProductLoad, use: (groups: Write[][]) => Promise<T>): Promise<T> {
    const { cluster } = this;
    const { sites = [...cluster.siteNames.keys()], clients: placement = "spread", failsOver, work = appends } = load;
    const nodes = load.groups ?? (await Promise.all(sites.map((site) => this.#nodesAt(placement, site))));
    const open = (node: LocalNode) => {
      const endpoints = [...new Set([node, ...(failsOver ? cluster.nodesOf(node.site) : [])])].map(
        ({ endpoint }) => endpoint,
      );
      return connect({ endpoints, credentials: this.#credentials });
    };
    const clients = await Promise.all(nodes.map((site) => Promise.all(site.map(open))));
    try {
      const result = await use(clients.map((site) => site.map((client) => work(client))));
      const dead = nodes.flat().find(({ child }) => !child);
      if (dead && !failsOver) throw new Error(`${dead.name} has stopped: ${dead.lastWords()}`);
      return result;
    } finally {
      await Promise.all(clients.flat().map((client) => client.close()));
    }
  }

  async #nodesAt(placement: Placement, site: number): Promise<LocalNode[]> {
    const nodes = this.cluster.nodesOf(site);
    if (placement === "spread") return nodes;
    const client = await connect({ endpoints: [nodes[0].endpoint], credentials: this.#credentials });
    const status = await client.status().finally(() => client.close());
    const speaker = nodes.find(({ name }) => name === status.speaker);
    if (!speaker) throw new Error(`${nodes[0].name} knows of no speaker`);
    return membersAt(placement, nodes, speaker);
  }
}

/** Another build may be unable to read a directory that this tree has founded, so it founds its own. */
async function useMeasuredBuild(node: LocalNode): Promise<void> {
  node.program = COMMAND;
  if (!isOtherBuild) return;
  await rm(node.data, { recursive: true });
  await initNode({ config: node.configFile, node: node.name, data: node.data });
}
