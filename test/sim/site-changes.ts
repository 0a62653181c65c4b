// Changes of the sites, which may overlap. Each returns false if the cluster, as it is, could not come through it.
import { memberNamed } from "../../src/membership/roster.js";
import type { Cluster } from "./cluster.js";
import { EVICTING } from "./disaster.js";
import type { Place } from "./network.js";
import { siteName } from "./node.js";
import { LOSING_SITE, MAX_MACHINES, SITES } from "./operator.js";
import { orderFor } from "./script.js";

export const MAX_SITES = 7;

/** Whether nothing is being done to a site, and all its nodes vote. */
export function isStable({ operator }: Cluster, site: number): boolean {
  return operator.isSettled(site) && operator.machinesOf(site).every((node) => operator.isVoter(node));
}

/** Loses these sites and evicts them. The one that is `kept` is left alone meanwhile, so that there is a survivor. */
export function evictSites(cluster: Cluster, lost: number[], kept: number): boolean {
  const { operator, disaster, random, scheduler, clients } = cluster;
  if (lost.length === 0 || !operator.isFree(LOSING_SITE, EVICTING) || !isStable(cluster, kept)) return false;
  // Now and then one more site dies while the eviction is under way.
  const late = lost.length > 1 && random.chance(0.2) ? lost.splice(-1) : [];
  disaster.strike(lost, [siteName(kept)]);
  const task = [...operator.tasks].at(-1);
  scheduler.after(random.between(300, 1500), () => operator.tasks.has(task) && disaster.strike(late));
  // What a survivor takes meanwhile gets the indexes of the entries that are lost.
  const writer = random.pick([...clients.values()].filter(({ site }) => site === kept));
  for (let count = random.pick([0, 20, 300, 300, 300]); count > 0; count--) writer?.append("site");
  return true;
}

export const SITE_CHANGES: Record<string, (cluster: Cluster) => boolean> = {
  addSite(cluster) {
    const { operator, random } = cluster;
    const site = cluster.sites.length;
    const size = random.pick([1, 1, 2, 3]);
    if (cluster.nodes.length + size > MAX_MACHINES || site >= MAX_SITES || !operator.isFree(LOSING_SITE)) return false;
    const nodes = Array.from({ length: size }, () => cluster.addMachine(site));
    const addSite = { name: siteName(site), nodes: nodes.map(orderFor) };
    // If its first node stays away for long, the others found the site without it.
    for (const node of nodes) operator.doomed.add(node);
    operator.startSoon(nodes);
    const step = () => {
      if (!memberNamed(operator.membership.sites, addSite.name)) operator.order(operator.liveSites, { addSite });
      if (!nodes.every((node) => operator.isVoter(node))) return false;
      for (const node of nodes) operator.doomed.delete(node);
      cluster.addClient(nodes[0], true).append();
      return true;
    };
    const locks = [SITES, addSite.name, `grow ${site}`];
    return operator.begin({ kind: "add site", what: addSite.name, locks, site, step });
  },

  removeSite(cluster) {
    const { operator, random } = cluster;
    const { liveSites } = operator;
    const site = random.pick(liveSites);
    const nodes = operator.machinesOf(site);
    const name = siteName(site);
    const stays = (other: number) => other !== site && operator.isFree(`remove ${other}`);
    if (!liveSites.some(stays) || !operator.isWhole || !operator.isFree(LOSING_SITE)) return false;
    if (!isStable(cluster, site)) return false;
    for (const node of nodes) operator.doomed.add(node);
    const step = () => {
      operator.order(operator.liveSites, { removeSite: name });
      if (nodes.some((node) => node.fate !== "removed")) return false;
      operator.bury(site);
      return true;
    };
    const locks = [SITES, name, `grow ${site}`, `remove ${site}`];
    return operator.begin({ kind: "remove site", what: name, locks, site, step });
  },

  switchCommit({ operator }) {
    if (!operator.isWhole || !operator.isFree(LOSING_SITE, "commit")) return false;
    const commit = operator.membership.commit === "origin" ? "majority" : "origin";
    const step = () => operator.membership.commit === commit || Boolean(operator.order(operator.liveSites, { commit }));
    return operator.begin({ kind: "switch commit", what: commit, locks: [SITES, "commit"], step });
  },

  evict(cluster) {
    const { operator, random, scheduler, network } = cluster;
    const kept = random.pick(operator.liveSites);
    const others = operator.liveSites.filter((site) => site !== kept);
    const some = random.chance(0.35) ? others.filter(() => random.chance(0.6)) : [];
    const lost = some.length > 0 ? some : others.length > 0 ? [random.pick(others)] : [];
    if (lost.length === 0 || random.chance(0.7)) return evictSites(cluster, lost, kept);
    // Sites that are cut off before they die may decide entries that no survivor has.
    const cut = (from: Place, to: Place) => lost.includes(from.site) !== lost.includes(to.site);
    const dueAtMs = scheduler.nowMs + random.between(100, 600);
    const step = () => {
      if (scheduler.nowMs < dueAtMs) return false;
      network.cuts.delete(cut);
      if (operator.liveSites.includes(kept)) evictSites(cluster, lost, kept);
      return true;
    };
    network.cuts.add(cut);
    return operator.begin({ kind: "cut off before an eviction", what: lost.map(siteName).join(), locks: [], step });
  },
};
