import { existsSync } from "node:fs";
import { mkdir, writeFile } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { stringify } from "yaml";
import { connect } from "../client/client.js";
import { UnavailableError } from "../client/errors.js";
import { at } from "../common/assert.js";
import { initNode } from "../node/init.js";
import { LocalNode } from "./local-node.js";
import { isListening, PortFinder } from "./ports.js";
import { type LinkOptions, LinkProxy } from "./proxy.js";
import { REGIONS } from "./regions.js";
import { Wire } from "./wire.js";

const START_TIMEOUT_MS = 60_000;

export interface LocalClusterOptions {
  /** The number of nodes in each site. */
  readonly shape: readonly number[];
  /** Where configurations, data and logs go. Data found there is kept. */
  readonly root: string;
  readonly firstPort: number;
  readonly rttMs?: ((a: number, b: number) => number) | undefined;
  /** The bandwidth from each site to each other, which all their nodes share. */
  readonly wanBitsPerSecond?: number | undefined;
  /** Whether links without delay get a proxy too, so that they can be cut. */
  readonly proxyAll?: boolean;
  /** Added to every node's configuration. */
  readonly settings?: object;
  /** Whether the nodes serve HTTP. Default: true. */
  readonly http?: boolean;
  /** A client file, if `settings` secure the cluster. */
  readonly credentials?: string;
}

export interface Link {
  readonly from: LocalNode;
  readonly to: LocalNode;
  readonly proxy: LinkProxy;
}

/** A cluster of real processes on loopback. Each node's own file routes it to its peers through the proxies. */
export class LocalCluster {
  readonly siteNames: readonly string[];
  readonly nodes: LocalNode[] = [];
  readonly links: Link[] = [];
  readonly #options: LocalClusterOptions;
  readonly #wires = new Map<string, Wire>();

  constructor(options: LocalClusterOptions) {
    this.siteNames = options.shape.map((_, site) => REGIONS[site] ?? `site${site + 1}`);
    this.#options = options;
  }

  nodesOf(site: number): LocalNode[] {
    return this.nodes.filter((node) => node.site === site);
  }

  /** Opens the proxies, and writes each node's configuration and founding data. */
  async prepare(): Promise<void> {
    const { shape, root, firstPort } = this.#options;
    const finder = new PortFinder(firstPort);
    await mkdir(root, { recursive: true });
    for (const [site, size] of shape.entries()) {
      for (let number = 1; number <= size; number++) {
        const [lan, wan, client, http] = [
          await finder.take(),
          await finder.take(),
          await finder.take(),
          await finder.take(),
        ];
        this.nodes.push(new LocalNode(`${at(this.siteNames, site)}-${number}`, site, { lan, wan, client, http }, root));
      }
    }
    for (const node of this.nodes) await writeFile(node.configFile, stringify(await this.#configFor(node, finder)));
    const fresh = this.nodes.filter((node) => !existsSync(node.data));
    await allToTheEnd(fresh.map(({ configFile, name, data }) => initNode({ config: configFile, node: name, data })));
  }

  /** Starts the nodes that are not running, and resolves when each is ready, or has found that it was removed. */
  async start(nodes: readonly LocalNode[] = this.nodes, signal?: AbortSignal): Promise<void> {
    for (const node of nodes) node.start();
    const deadlineMs = performance.now() + START_TIMEOUT_MS;
    const waitFor = async (node: LocalNode, isReached: () => Promise<boolean>) => {
      while (!isRemoved(node) && !(await isReached())) {
        signal?.throwIfAborted();
        const dead = nodes.find((each) => !each.child && !isRemoved(each));
        if (dead) throw new Error(`${dead.name} did not start: ${dead.lastWords()}`);
        if (performance.now() > deadlineMs) throw new Error(`${node.name} did not get ready; see ${node.logFile}`);
        await sleep(50);
      }
    };
    // A client that is refused waits up to half a second before it dials again, so none dials before the ports are open.
    for (const node of nodes) await waitFor(node, () => isListening(node.ports.client));
    await allToTheEnd(nodes.map((node) => waitFor(node, () => isReady(node, this.#options.credentials))));
  }

  async stop(signal?: NodeJS.Signals): Promise<void> {
    await Promise.all(this.nodes.map((node) => node.stop(signal)));
    for (const { proxy } of this.links) proxy.close();
  }

  async #configFor(from: LocalNode, finder: PortFinder): Promise<object> {
    const { rttMs, proxyAll, settings } = this.#options;
    const sites = this.siteNames.map((name) => ({ name, nodes: [] as object[] }));
    for (const to of this.nodes) {
      const ports = { ...to.ports };
      const level = from.site === to.site ? "lan" : "wan";
      const oneWayMs = level === "wan" ? (rttMs?.(from.site, to.site) ?? 0) / 2 : 0;
      const wires = level === "wan" ? this.#wiresBetween(from.site, to.site) : undefined;
      if (to !== from && (proxyAll || oneWayMs > 0 || wires)) {
        ports[level] = await finder.take();
        this.links.push({ from, to, proxy: await LinkProxy.open(ports[level], to.ports[level], oneWayMs, { wires }) });
      }
      const used = Object.entries(ports).filter(([key]) => key !== "http" || this.#options.http !== false);
      const addresses = used.map(([key, port]) => [key, `127.0.0.1:${port}`]);
      at(sites, to.site).nodes.push({ name: to.name, ...Object.fromEntries(addresses) });
    }
    return { cluster: "dev", ...settings, sites };
  }

  #wiresBetween(near: number, far: number): LinkOptions["wires"] {
    const { wanBitsPerSecond } = this.#options;
    if (wanBitsPerSecond === undefined) return undefined;
    const wire = (pair: string) => {
      const found = this.#wires.get(pair) ?? new Wire(wanBitsPerSecond);
      this.#wires.set(pair, found);
      return found;
    };
    return { out: wire(`${near}>${far}`), back: wire(`${far}>${near}`) };
  }
}

/** Unlike `Promise.all`, this leaves nothing running after a failure, when the caller may remove the folder. */
async function allToTheEnd(jobs: readonly Promise<void>[]): Promise<void> {
  await Promise.allSettled(jobs);
  await Promise.all(jobs);
}

function isRemoved({ child, exitStatus }: LocalNode): boolean {
  return !child && exitStatus === 0;
}

async function isReady(node: LocalNode, credentials: string | undefined): Promise<boolean> {
  try {
    const client = await connect({ endpoints: [node.endpoint], credentials, timeoutMs: 1000 });
    return (await client.status().finally(() => client.close())).ready;
  } catch (error) {
    if (error instanceof UnavailableError) return false;
    throw error;
  }
}
