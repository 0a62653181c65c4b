import { isMember, memberNamed, rankOf, takesPart } from "../../src/membership/roster.js";
import type { Cluster } from "./cluster.js";
import { excludedBy, type Verdict } from "./evictions.js";
import { type SimNode, siteName, siteNumber } from "./node.js";
import { SITES } from "./operator.js";

export const EVICTING = "evicting";
/** The refusals after which the runbook has only a restore to offer. The lost sites come back instead. */
const FINAL_REFUSAL = /restore/;
const MAX_FINAL_REFUSALS = 8;
/** How long an order that was not followed up gets to take effect or to lapse, once all but the lost are up. */
const PATIENCE_MS = 8000;

/**
 * The loss and eviction of sites in a random run. Lost sites are only kept down at first, and every promise still
 * holds. What they alone had is given up at the verdict, and so they can come back at any time before it.
 */
export class Disaster {
  readonly #cluster: Cluster;
  /** The sites that are kept down, each with the way to let it return. */
  readonly #lost = new Map<number, () => void>();
  /** The nodes of evicted sites that will return, and must then be told. */
  readonly #returning = new Set<SimNode>();
  /** The sites that came back after an order may have named them. */
  readonly #spared = new Set<number>();
  #patientUntilMs = 0;
  #finalRefusals = 0;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  /** Takes these sites down, and evicts them and any other that is gone. `locks` are held until that is done. */
  strike(sites: number[], locks: string[] = []): true {
    const { operator, evictions } = this.#cluster;
    evictions.onVerdict = (verdict) => this.#giveUp(verdict);
    for (const site of sites) this.#lose(site);
    if (!operator.isFree(EVICTING)) return true;
    this.#finalRefusals = 0;
    this.#spared.clear();
    const what = sites.map(siteName).join();
    return operator.begin({ kind: "evict", what, locks: [SITES, EVICTING, ...locks], step: () => this.#step() });
  }

  /** The lost sites were not dead after all. No more orders name them, but those that were given stand. */
  callOff(): void {
    if (this.#lost.size > 0) this.#cluster.log(`back after all: ${[...this.#lost.keys()].map(siteName)}`);
    for (const release of this.#lost.values()) release();
    for (const site of this.#lost.keys()) this.#spared.add(site);
    this.#lost.clear();
  }

  /**
   * Evicted sites that are up and a majority go on by themselves until they are told, and may admit a site meanwhile.
   * It shares their fate, unless a survivor has admitted it too.
   */
  afterFounding(node: SimNode, donor: SimNode): void {
    const { nodes, reached } = this.#cluster;
    const { name, since } = node.replica.identity.site;
    const knowsIt = ({ isOutcast, site, destroyed, onDisk }: SimNode) =>
      !isOutcast &&
      !destroyed &&
      site !== node.site &&
      memberNamed(onDisk.summary.membership.sites, name)?.since === since;
    if (!donor.isOutcast || node.isOutcast || nodes.some(knowsIt)) return;
    reached.note("site admitted by evicted sites");
    this.#bury(node.site);
    this.#startOutcast(node);
    this.strike([]);
  }

  #lose(site: number): void {
    const { operator } = this.#cluster;
    if (!this.#lost.has(site)) this.#lost.set(site, operator.keepDown(operator.machinesOf(site)));
  }

  #isGone(name: string): boolean {
    return this.#lost.has(siteNumber(name)) || this.#cluster.operator.machinesOf(siteNumber(name)).length === 0;
  }

  #step(): boolean {
    const { operator, nodes, sites } = this.#cluster;
    // Only the lost sites may know that a site has been removed, and has begun to stop.
    for (const { site, fate } of nodes) if (fate === "removed" && this.#isHalfRemoved(site)) this.#lose(site);
    this.#insistIfStuck();
    const survivors = [...sites.keys()].filter((site) => !this.#isGone(siteName(site)));
    const isClear = ({ summary }) =>
      excludedBy(summary.wan).length === 0 &&
      !summary.membership.sites.seats.some((seat) => isMember(seat) && this.#isGone(seat.name));
    const hasEntered = (site: number) =>
      operator.machinesOf(site).some((node) => operator.isVoter(node) && isClear(node.onDisk));
    const voting = operator.liveSites.filter((site) => survivors.includes(site));
    if (voting.length === 0 || !voting.every(hasEntered)) {
      operator.visit(survivors, (node) => this.#order(node, survivors));
      return false;
    }
    this.callOff();
    // A node that is down may have a fence beyond its checkpoint, which shows only once it has replayed its log.
    const isBusy = (node: SimNode) => !node.turn || excludedBy(node.replica.site.wan.electorate).length > 0;
    return this.#tellOutcasts() && !survivors.flatMap((site) => operator.machinesOf(site)).some(isBusy);
  }

  /** A survivor that shuts a site out may have nobody left to learn from. The operator must then finish the eviction. */
  #insistIfStuck(): void {
    const { nodes, scheduler, reached } = this.#cluster;
    const isAway = (node: SimNode) => node.holds > 0 && !this.#lost.has(node.site);
    if (nodes.some(isAway)) this.#patientUntilMs = scheduler.nowMs + PATIENCE_MS;
    if (scheduler.nowMs < this.#patientUntilMs) return;
    const shutsOut = (site: number, { replica, isOutcast }: SimNode) =>
      replica &&
      !isOutcast &&
      excludedBy(replica.site.wan.electorate).includes(rankOf(replica.site.membership.sites, siteName(site)));
    if (![...this.#spared].some((site) => !this.#isGone(siteName(site)) && nodes.some((node) => shutsOut(site, node))))
      return;
    reached.note("eviction ordered again");
    for (const site of this.#spared) this.#lose(site);
  }

  #isHalfRemoved(site: number): boolean {
    const { operator } = this.#cluster;
    return this.#lost.size > 0 && [...operator.tasks].some((task) => task.kind === "remove site" && task.site === site);
  }

  #order(node: SimNode, survivors: number[]): void {
    const { operator, reached } = this.#cluster;
    const { sites } = node.replica.site.membership;
    const gone = sites.seats.filter((seat) => isMember(seat) && this.#isGone(seat.name));
    const evict = gone.filter(takesPart).map(({ name }) => name);
    // The runbook has the operator bring all survivors up, so the status of this node must list them.
    const isVoting = (site: number) => operator.machinesOf(site).some((each) => operator.isVoter(each));
    if (gone.length === 0 || survivors.some((site) => rankOf(sites, siteName(site)) < 0 && isVoting(site))) return;
    const refusal = operator.give(node, evict.length > 0 ? { evict } : { removeSite: gone[0].name, isGone: true });
    if (!FINAL_REFUSAL.test(refusal ?? "") || ++this.#finalRefusals < MAX_FINAL_REFUSALS) return;
    reached.note("eviction refused for good");
    this.callOff();
  }

  /** Returns whether all those that came back have stopped. */
  #tellOutcasts(): boolean {
    const { operator } = this.#cluster;
    const { sites } = operator.membership;
    for (const node of this.#returning) {
      const wasEvicted = sites.seats[rankOf(sites, siteName(node.site))]?.role === "evicted";
      if (node.fate === "evicted" || !wasEvicted) this.#returning.delete(node);
      else if (node.destroyed) this.#startOutcast(node);
    }
    return this.#returning.size === 0;
  }

  #startOutcast(node: SimNode): void {
    const { operator, random, scheduler } = this.#cluster;
    operator.doomed.add(Object.assign(node, { destroyed: false }));
    scheduler.after(random.between(0, 400), () => node.start());
  }

  #giveUp({ fenced, survivors, mayLoseEntries }: Verdict): void {
    const { operator, checker, random, reached, sites } = this.#cluster;
    const { membership } = operator;
    // A site that is joining may hold entries that no survivor has, and nobody fences one that was only invited.
    const isGivenUp = (name: string) =>
      fenced.includes(name) || (mayLoseEntries && !survivors.includes(name) && memberNamed(membership.sites, name));
    const givenUp = [...sites.keys()].filter((site) => isGivenUp(siteName(site)));
    const mustBeTold = givenUp
      .filter((site) => fenced.includes(siteName(site)) && operator.isSettled(site))
      .flatMap((site) => operator.machinesOf(site))
      .filter((node) => operator.isVoter(node) && (node.engine || random.chance(0.7)));
    const running = mustBeTold.filter((node) => node.engine);
    for (const site of givenUp) this.#bury(site);
    for (const node of mustBeTold) this.#returning.add(node);
    for (const node of running) this.#startOutcast(node);
    if (running.length > 0) reached.note("eviction of a site that is up");
    if (mayLoseEntries) {
      const { length } = checker.stream;
      checker.keepWhatIsAt(survivors.map(siteNumber));
      if (checker.stream.length < length) reached.note("eviction that loses entries");
    }
    this.strike([]);
  }

  #bury(site: number): void {
    const { operator, checker, sites } = this.#cluster;
    operator.bury(site);
    checker.excuse(site);
    for (const node of sites[site]) node.isOutcast = true;
    this.#lost.get(site)?.();
    this.#lost.delete(site);
  }
}
