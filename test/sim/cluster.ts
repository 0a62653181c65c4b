import type { Charter } from "../../src/membership/charter.js";
import type { CommitMode } from "../../src/mencius/epoch.js";
import { DEFAULT_SETTINGS, type Settings } from "../../src/node/settings.js";
import { Checker, check } from "./checker.js";
import { SimClient } from "./client.js";
import { Disaster } from "./disaster.js";
import { Evictions } from "./evictions.js";
import { SerialStates } from "./machine.js";
import { Network } from "./network.js";
import { SimNode, siteName, siteNumber } from "./node.js";
import { Operator } from "./operator.js";
import { Random } from "./random.js";
import { Reached } from "./reached.js";
import { Scheduler } from "./scheduler.js";
import { Users } from "./users/users.js";

export type ClusterOptions = {
  /** The number of nodes in each site. */
  shape: number[];
  seed?: number;
  commit?: CommitMode;
  /** The version of the rules that it is founded with. */
  rules?: number;
  /** Whether its founders run the first release. */
  isOld?: boolean;
  oneWayMs?: (from: number, to: number) => number;
  settings?: (node: SimNode) => Partial<Settings>;
  turnMs?: number;
  /** For a cluster that is restored from another. */
  checker?: Checker;
  trace?: (line: string) => void;
};

/** A whole cluster in one process and in virtual time. Sites are named a, b, c and nodes a1, a2, a3. */
export class Cluster {
  readonly scheduler = new Scheduler();
  readonly checker: Checker;
  readonly operator = new Operator(this);
  readonly evictions = new Evictions(this);
  readonly disaster = new Disaster(this);
  readonly serialStates = new SerialStates(this);
  readonly reached = new Reached();
  readonly users = new Users(this);
  readonly clients = new Map<string, SimClient>();
  readonly random: Random;
  readonly network: Network;
  readonly charter: Charter;
  /** All that there have ever been. */
  readonly sites: SimNode[][] = [];
  readonly nodes: SimNode[] = [];
  readonly turnMs: number;
  readonly snapshots: { to: SimNode; from: SimNode }[] = [];
  diskCount = 0;
  /** Whether `settle` asks the machines to store their state. Left alone, they idle for two seconds first. */
  hurriesMachines = false;
  readonly #options: ClusterOptions;

  static async start(options: ClusterOptions): Promise<Cluster> {
    const cluster = new Cluster(options);
    for (const node of cluster.nodes) await node.start();
    return cluster;
  }

  constructor(options: ClusterOptions) {
    const sites = options.shape.map((size, site) => {
      const name = siteName(site);
      return { name, nodes: Array.from({ length: size }, (_, node) => `${name}${node + 1}`) };
    });
    this.#options = options;
    this.checker = options.checker ?? new Checker();
    this.turnMs = options.turnMs ?? 0.05;
    this.random = new Random(options.seed ?? 1);
    this.network = new Network(this.scheduler, this.random, options.oneWayMs ?? (() => 20));
    this.charter = { cluster: "sim", sites, commit: options.commit ?? "majority", rules: options.rules };
    for (const [site, { nodes }] of sites.entries()) for (const _ of nodes) this.addMachine(site).init();
    for (const node of this.nodes) node.isOld = options.isOld ?? false;
  }

  /** A machine with an empty disk. */
  addMachine(site: number): SimNode {
    this.sites[site] ??= [];
    const node = new SimNode(this, { site, node: this.sites[site].length });
    this.sites[site].push(node);
    this.nodes.push(node);
    return node;
  }

  node(name: string): SimNode {
    return this.sites[siteNumber(name)][Number(name.slice(1)) - 1];
  }

  /** The node that most recently won the site's speakership, as far as any running node knows. */
  speakerOf(site: number): SimNode {
    const states = this.sites[site].flatMap((node) => node.replica?.site ?? []);
    const [latest] = states.sort((a, b) => b.speaker.term - a.speaker.term);
    return latest ? this.node(latest.nodes.seats[latest.speaker.node].name) : this.sites[site][0];
  }

  settingsFor(node: SimNode): Settings {
    return { ...DEFAULT_SETTINGS, ...this.#options.settings?.(node) };
  }

  addClient(node: SimNode, commanding = false, name = `${node.name}.${this.clients.size}`): SimClient {
    const client = new SimClient(this, name, node);
    client.commanding = commanding;
    this.clients.set(client.name, client);
    return client;
  }

  log(line: string): void {
    this.#options.trace?.(`${this.scheduler.nowMs.toFixed(1).padStart(9)} ms  ${line}`);
  }

  run(durationMs: number): Promise<void> {
    return this.scheduler.run(durationMs);
  }

  /** Ends every fault, and restarts every node that still has a disk. */
  async heal(): Promise<void> {
    this.network.heal();
    for (const node of this.nodes) {
      Object.assign(node, { diskMs: 0.3, applyMs: 0, clockRate: 1, isFull: false, loadPercent: 10 });
      node.pause(0);
      await node.start();
    }
  }

  /** Demands that all calls end, and that every running node gets the whole stream with all that was promised. */
  async settle(limitMs = 60_000): Promise<void> {
    const running = () => this.nodes.filter((node) => node.engine && !node.isOutcast);
    const exists = (site: number) => running().some((node) => node.site === site);
    const hasCaughtUp = ({ commitIndex, engine: { machines } }: SimNode) =>
      machines.isConfirmed && Math.min(commitIndex, machines.durable) >= this.checker.stream.length;
    const unfinished = () => [
      ...this.operator.unfinished,
      ...this.users.unfinished,
      ...[...this.clients.values()]
        .filter((client) => exists(client.site) && !client.isDone)
        .map(({ name }) => `calls of ${name}`),
      ...running()
        .filter((node) => !hasCaughtUp(node))
        .map(({ name }) => `catch-up of ${name}`),
      ...this.checker.missing(),
    ];
    // In the smallest chunks over the longest link, a snapshot alone can take more than a minute.
    const isCopying = () => running().some(({ engine }) => engine.recovery.donor);
    for (let waitedMs = 0; unfinished().length > 0; waitedMs += isCopying() ? 50 : 100) {
      if (waitedMs >= limitMs) for (const node of running()) this.log(node.describe());
      check(waitedMs < limitMs, () => `progress: still waiting for ${unfinished().slice(0, 8).join(", ")}`);
      if (this.hurriesMachines) for (const node of running()) this.#hurry(node);
      await this.run(100);
    }
    check(this.checker.stream.length > 0, () => "progress: nothing was decided");
    for (const node of running()) await this.checker.checkNode(node);
  }

  #hurry(node: SimNode): void {
    const { length } = this.checker.stream;
    if (node.commitIndex < length) return;
    for (const runner of node.engine.machines.runners) {
      if (runner.durable < length && !runner.halted) runner.reach("durable", length, 100).catch(() => {});
    }
  }
}
