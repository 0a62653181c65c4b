// Changes of membership, and losses of disks. Each returns false if the cluster, as it is, could not come through it.
import { memberNamed, nodesOf, votes } from "../../src/membership/roster.js";
import { Lineage } from "../../src/peers/lineage.js";
import { takeBackup } from "./backup.js";
import type { Cluster } from "./cluster.js";
import { type SimNode, siteName } from "./node.js";
import { LOSING_SITE, MAX_MACHINES, SITES } from "./operator.js";
import { orderFor } from "./script.js";
import { SITE_CHANGES } from "./site-changes.js";

function sitesAreSettled({ operator }: Cluster): boolean {
  const { epoch } = operator.membership.sites;
  const knows = (node: SimNode) => operator.isVoter(node) && node.onDisk.summary.membership.sites.epoch === epoch;
  return operator.isFree(SITES) && operator.liveSites.every((site) => operator.machinesOf(site).some(knows));
}

function canSpareSite(cluster: Cluster): boolean {
  const { membership, liveSites } = cluster.operator;
  const hasRoom = 2 * (liveSites.length - 1) > membership.sites.seats.filter(votes).length;
  return membership.commit === "majority" && hasRoom && sitesAreSettled(cluster);
}

/** Whether `memory` shows that a member with this history has forgotten something. */
function exposes(memory, rank: number, history): boolean {
  const seen = memory.seen[rank];
  return Boolean(seen) && (seen.since > history.lives[0].since || !new Lineage(history).confirms(seen));
}

/** Takes the disk of one voter of a site that can spare it. `harm` returns false to leave it empty instead. */
function loseDisk(kind: string, harm: (cluster: Cluster, node: SimNode, copy) => boolean) {
  return (cluster: Cluster) => {
    const { operator, random, scheduler } = cluster;
    const site = random.pick(operator.liveSites);
    const voters = operator.machinesOf(site).filter((node) => operator.isVoter(node));
    if (!operator.isSettled(site) || voters.length < 3) return false;
    const node = random.pick(voters);
    const copy = node.copy();
    const dueAtMs = scheduler.nowMs + random.between(0, 500);
    let [struck, again] = [false, random.chance(0.2)];
    const task = {
      kind,
      what: node.name,
      locks: [siteName(site)],
      site,
      step: () => {
        if (scheduler.nowMs < dueAtMs) return false;
        if (node.isDamaged && random.chance(0.15)) node.wipe();
        if (!struck && !harm(cluster, node, copy)) {
          node.wipe();
          task.kind = "wipe node";
        }
        if (struck && again && node.engine?.recovery.donor) [again] = [false, node.wipe()];
        if (node.hasForgotten) operator.doomed.add(node);
        if (!node.engine && random.chance(0.5)) operator.startSoon([node]);
        struck = true;
        if (!operator.isVoter(node)) return false;
        operator.doomed.delete(node);
        return true;
      },
    };
    return operator.begin(task);
  };
}

/** Only what every other node can tell is a fair demand. docs/guarantees.md states that limit. */
function isExposed({ sites }: Cluster, node: SimNode): boolean {
  const { identity, lineage, summary } = node.onDisk;
  const witnesses = sites[node.site].filter((other) => other !== node && !other.destroyed).map((other) => other.onDisk);
  node.hasForgotten =
    nodesOf(summary.membership, identity.site.name).seats.filter(votes).length > 1 &&
    witnesses.every((other) => other.identity.id.length > 0 && exposes(other.lineage, identity.node.rank, lineage));
  return node.hasForgotten;
}

/** Takes the disks of a site that the others can spare. `harm` returns false to leave them all empty instead. */
function loseSite(kind: string, harm: (cluster: Cluster, nodes: SimNode[], copies) => boolean) {
  return (cluster: Cluster) => {
    const { operator, random, scheduler, checker } = cluster;
    const site = random.pick(operator.liveSites);
    const nodes = operator.machinesOf(site);
    const { epoch } = operator.rosterOf(site) ?? {};
    const knows = (node: SimNode) =>
      operator.isVoter(node) && nodesOf(node.onDisk.summary.membership, siteName(site))?.epoch === epoch;
    const isKnown = operator.liveSites.every((other) => operator.machinesOf(other).some(knows));
    if (!canSpareSite(cluster) || !operator.isSettled(site) || !isKnown || !nodes.every(knows)) return false;
    const copies = nodes.map((node) => node.copy());
    const { since } = memberNamed(operator.membership.sites, siteName(site));
    const dueAtMs = scheduler.nowMs + random.between(0, 500);
    let struck = false;
    const task = {
      kind,
      what: siteName(site),
      locks: [SITES, LOSING_SITE, siteName(site), `grow ${site}`],
      site,
      step: () => {
        if (scheduler.nowMs < dueAtMs) return false;
        if (!struck && !harm(cluster, nodes, copies)) {
          for (const node of nodes) node.wipe();
          task.kind = "wipe site";
        }
        if (!struck) operator.startSoon(nodes);
        struck = true;
        for (const node of nodes) operator.doomed.add(node);
        if (
          memberNamed(operator.membership.sites, siteName(site)).since === since ||
          nodes.some((node) => node.hasForgotten)
        )
          checker.excuse(site);
        if (!nodes.every((node) => operator.isVoter(node) && node.onDisk.identity.site.since > since)) return false;
        checker.excuse(site);
        for (const node of nodes) operator.doomed.delete(node);
        return true;
      },
    };
    return operator.begin(task);
  };
}

function isSiteExposed({ operator }: Cluster, nodes: SimNode[]): boolean {
  const others = operator.liveSites.filter((site) => site !== nodes[0].site);
  // A site's log goes beyond its checkpoints, by at most the values that its nodes hold.
  const reach = Math.max(...nodes.map((node) => node.onDisk.summary.lineage.lives.at(-1).serial));
  const beyond = new Set(nodes.flatMap((node) => node.undelivered)).size;
  const { rank } = nodes[0].onDisk.identity.site;
  const remembers = (node: SimNode) =>
    operator.isVoter(node) && node.onDisk.summary.lineage.seen[rank]?.serial > reach + beyond;
  const isKnown = others.every((site) => operator.machinesOf(site).some(remembers));
  for (const node of nodes) node.hasForgotten = true;
  return isKnown;
}

export const CHANGES: Record<string, (cluster: Cluster) => boolean> = {
  addNode(cluster) {
    const { operator, random } = cluster;
    const site = random.pick(operator.liveSites);
    if (cluster.nodes.length >= MAX_MACHINES || !operator.isFree(`grow ${site}`)) return false;
    const node = cluster.addMachine(site);
    operator.startSoon([node]);
    const step = () => operator.isVoter(node) || Boolean(operator.order([site], { addNode: orderFor(node) }));
    return operator.begin({ kind: "add node", what: node.name, locks: [], site, step });
  },

  removeNode(cluster) {
    const { operator, random } = cluster;
    const site = random.pick(operator.liveSites);
    const voters = operator.machinesOf(site).filter((node) => operator.isVoter(node));
    const node = random.pick(voters);
    const isJoining = [...operator.tasks].some(({ what }) => what === node?.name);
    if (!operator.isSettled(site) || voters.length < 2 || isJoining) return false;
    operator.doomed.add(node);
    const step = () => node.fate === "removed" || Boolean(operator.order([site], { removeNode: node.name }));
    return operator.begin({ kind: "remove node", what: node.name, locks: [siteName(site)], site, step });
  },

  ...SITE_CHANGES,

  destroySite(cluster) {
    const { operator, random, checker } = cluster;
    if (!canSpareSite(cluster)) return false;
    const site = random.pick(operator.liveSites);
    const name = siteName(site);
    const staysListed = random.chance(0.5);
    operator.bury(site);
    checker.excuse(site);
    const step = () =>
      staysListed ||
      !memberNamed(operator.membership.sites, name) ||
      Boolean(operator.order(operator.liveSites, { removeSite: name, isGone: true }));
    return operator.begin({ kind: "destroy site", what: name, locks: [SITES, LOSING_SITE], step });
  },

  wipeNode: loseDisk("wipe node", () => false),
  initNode: loseDisk("init node again", (cluster, node) => {
    if (!cluster.charter.sites[node.site]?.nodes.includes(node.name)) return false;
    node.init();
    return isExposed(cluster, node);
  }),
  rollBackNode: loseDisk("roll back node", (cluster, node, copy) => {
    node.wipe(copy);
    return isExposed(cluster, node);
  }),
  damageNode: loseDisk("damage node", ({ random }, node) => {
    for (let count = 0; count < 5; count++) {
      const { records } = random.pick([node.log, node.state].filter((disk) => disk.records.size > 0));
      const [key, value] = random.pick([...records]);
      const flipped = Buffer.from(value);
      flipped[1 + random.below(value.length - 1)] ^= 1 << random.below(8);
      records.set(key, flipped);
    }
    node.isDamaged = true;
    return true;
  }),

  wipeSite: loseSite("wipe site", () => false),
  wipeMostOfSite: loseSite("wipe most of site", (_, nodes) => {
    for (const node of nodes.slice(Math.floor(nodes.length / 2))) node.wipe();
    return nodes.length > 1;
  }),
  initSite: loseSite("init site again", (cluster, nodes) => {
    if (
      cluster.charter.sites.length < 3 ||
      nodes.some(({ name, site }) => !cluster.charter.sites[site]?.nodes.includes(name))
    )
      return false;
    for (const node of nodes) node.init();
    return isSiteExposed(cluster, nodes);
  }),
  rollBackSite: loseSite("roll back site", (cluster, nodes, copies) => {
    for (const [place, node] of nodes.entries()) node.wipe(copies[place]);
    return isSiteExposed(cluster, nodes);
  }),

  backUp: takeBackup,
};
