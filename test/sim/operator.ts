import {
  compareSites,
  type Membership,
  memberNamed,
  nodesOf,
  type Roster,
  votes,
} from "../../src/membership/roster.js";
import { propose } from "../../src/node/admin.js";
import { check } from "./checker.js";
import type { Cluster } from "./cluster.js";
import { type SimNode, siteName } from "./node.js";

const STEP_MS = 100;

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

  /** Gives an order to some running node of these sites. */
  order(sites: number[], order: object): void {
    const running = sites.flatMap((site) => this.machinesOf(site)).filter((node) => node.engine && !node.hasForgotten);
    this.#cluster.random.pick(running)?.whenAwake((engine) => {
      try {
        propose(engine, order);
      } catch (error) {
        if (error.code !== "CHANGE_REFUSED") throw error;
      }
    });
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
