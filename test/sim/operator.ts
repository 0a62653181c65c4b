import {
  compareSites,
  type Membership,
  memberNamed,
  nodesOf,
  type Roster,
  votes,
} from "../../src/membership/roster.js";
import { check } from "./checker.js";
import type { Cluster } from "./cluster.js";
import { type SimNode, siteName } from "./node.js";

const STEP_MS = 100;
export const MAX_MACHINES = 11;
/** The lock that every change of the sites holds. They may overlap, but not with the loss of a site's disks. */
export const SITES = "sites";
export const LOSING_SITE = "losing a site";

type Task = { kind: string; what: string; locks: string[]; site?: number; step: () => boolean };

/** The person who looks after a simulated cluster: starts a change, and keeps at it until it is done. */
export class Operator {
  readonly tasks = new Set<Task>();
  /** The kinds of the tasks that were done. */
  readonly finished: string[] = [];
  /** The nodes that are meant to stop, or to start afresh, by themselves. */
  readonly doomed = new Set<SimNode>();
  /** The last one that was taken. */
  backup: unknown;
  readonly #cluster: Cluster;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  get unfinished(): string[] {
    return [...this.tasks].map(({ kind, what }) => `${kind} ${what}`);
  }

  /** The latest that any sound disk holds. */
  get membership(): Membership {
    return this.#disks()
      .map(({ summary }) => summary.membership)
      .reduce((a, b) => (compareSites(b, a) > 0 ? b : a));
  }

  /** The sites that vote and have not been destroyed. */
  get liveSites(): number[] {
    const { sites } = this.membership;
    const isLive = (site: number) =>
      memberNamed(sites, siteName(site))?.role === "voter" && this.machinesOf(site).length > 0;
    return [...this.#cluster.sites.keys()].filter(isLive);
  }

  /** Whether no site that votes has been destroyed. */
  get isWhole(): boolean {
    return this.liveSites.length === this.membership.sites.seats.filter(votes).length;
  }

  machinesOf(site: number): SimNode[] {
    return this.#cluster.sites[site].filter((node) => !node.destroyed && !node.isOutcast);
  }

  rosterOf(site: number): Roster | undefined {
    const since = memberNamed(this.membership.sites, siteName(site))?.since;
    const disks = this.#disks(site).filter(({ identity }) => identity.site.since === since);
    return disks.map(({ summary }) => nodesOf(summary.membership, siteName(site))).sort((a, b) => b.epoch - a.epoch)[0];
  }

  /** Whether the node's own disk says that it votes, as the incarnation that its site knows. */
  isVoter(node: SimNode): boolean {
    if (node.hasForgotten || node.isDamaged) return false;
    const { identity, summary } = node.onDisk;
    const rosters = [this.rosterOf(node.site), nodesOf(summary.membership, identity.site.name)];
    const holds = (roster, { name, since }) =>
      roster?.seats.some((seat) => seat.name === name && seat.since === since && votes(seat));
    return (
      rosters.every((roster) => holds(roster, identity.node)) &&
      [this.membership, summary.membership].every(({ sites }) => holds(sites, identity.site))
    );
  }

  /** A change is complete only once its members have all stored it. Until then the old epoch's quorum still matters. */
  isSettled(site: number): boolean {
    const { epoch, seats = [] } = this.rosterOf(site) ?? {};
    const epochAt = (node: SimNode) => nodesOf(node.onDisk.summary.membership, siteName(site)).epoch;
    const voters = seats.filter(votes).map(({ name }) => name);
    const machines = this.machinesOf(site).filter(({ name }) => voters.includes(name));
    return this.isFree(siteName(site)) && machines.every((node) => this.isVoter(node) && epochAt(node) === epoch);
  }

  isFree(...locks: string[]): boolean {
    return ![...this.tasks].some((task) => task.locks.some((lock) => locks.includes(lock)));
  }

  /** `step` is called until it returns true. */
  begin(task: Task): true {
    const { scheduler } = this.#cluster;
    const step = () => {
      if (!this.tasks.has(task)) return;
      if (!task.step()) return scheduler.after(STEP_MS, step);
      this.tasks.delete(task);
      this.finished.push(task.kind);
      this.#cluster.log(`done: ${task.kind} ${task.what}`);
    };
    this.#cluster.log(`${task.kind}: ${task.what}`);
    this.tasks.add(task);
    scheduler.after(0, step);
    return true;
  }

  /** Runs `action` on some running node of these sites. */
  visit(sites: number[], action: (node: SimNode) => void): void {
    const running = sites.flatMap((site) => this.machinesOf(site)).filter((node) => node.engine && !node.hasForgotten);
    const node = this.#cluster.random.pick(running);
    node?.whenAwake(() => action(node));
  }

  /** Gives an order to some running node of these sites. */
  order(sites: number[], order: object): void {
    this.visit(sites, (node) => this.give(node, order));
  }

  /** Returns the reason, if the node refuses the order. */
  give(node: SimNode, order: object): string | undefined {
    try {
      node.order(order);
    } catch (error) {
      if (error.code !== "CHANGE_REFUSED") throw error;
      return error.message;
    }
  }

  startSoon(nodes: SimNode[]): void {
    const { random, scheduler } = this.#cluster;
    for (const node of nodes) scheduler.after(random.between(0, 400), () => node.start());
  }

  /** Crashes nodes, and keeps them from starting. Returns how to let them. */
  keepDown(nodes: SimNode[]): () => void {
    for (const node of nodes) Object.assign(node, { holds: node.holds + 1 }).crash();
    return () => {
      for (const node of nodes) node.holds--;
      this.startSoon(nodes);
    };
  }

  /** A site's machines are gone for good, and so are its clients. */
  bury(site: number): void {
    for (const node of this.#cluster.sites[site]) Object.assign(node, { destroyed: true }).crash();
    for (const client of this.#cluster.clients.values()) if (client.site === site) client.vanish();
    for (const task of this.tasks) if (task.site === site) this.tasks.delete(task);
  }

  /** What `RunningNode` does when a node must give up its directory. */
  meet(node: SimNode, kind: string): Promise<void> {
    check(this.doomed.has(node), () => `membership: ${node.name} was wrongly told that it is ${kind}`);
    node.crash();
    if (kind === "superseded") node.wipe();
    else node.destroyed = true;
    return node.start();
  }

  #disks(site?: number) {
    const nodes = site === undefined ? this.#cluster.nodes : this.#cluster.sites[site];
    const sound = nodes.filter((node) => !node.hasForgotten && !node.isDamaged && !node.isOutcast);
    return sound.map((node) => node.onDisk).filter(({ identity }) => identity.id.length > 0);
  }
}
