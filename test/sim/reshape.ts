// Runs of several changes of the sites, with members that miss them, and crashes at the moments that matter.
import { times } from "../../src/common/collections.js";
import type { Cluster } from "./cluster.js";
import { EVICTING } from "./disaster.js";
import type { Place } from "./network.js";
import { type SimNode, siteName } from "./node.js";
import { evictSites, SITE_CHANGES } from "./site-changes.js";

/** No change begins, and no entry is added, later than this after the first. */
const RESHAPE_MS = 9000;
const STALL_MS = 1500;

/** Keeps nodes down until the sites are some epochs further, the time is up, or the stream seems to wait for them. */
function stayAway(cluster: Cluster, nodes: SimNode[], epochs: number, limitMs: number, isOver = () => false): void {
  const { operator, scheduler, reached, checker } = cluster;
  const release = operator.keepDown(nodes);
  const epoch = operator.membership.sites.epoch + epochs;
  const untilMs = scheduler.nowMs + limitMs;
  let grew = { length: -1, atMs: 0 };
  const step = () => {
    const { length } = checker.stream;
    if (length !== grew.length) grew = { length, atMs: scheduler.nowMs };
    const hasMissed = operator.membership.sites.epoch >= epoch;
    if (!hasMissed && !isOver() && scheduler.nowMs < Math.min(untilMs, grew.atMs + STALL_MS)) return false;
    if (hasMissed) reached.note("return after several epochs");
    release();
    return true;
  };
  operator.begin({ kind: "stay away", what: nodes.map(({ name }) => name).join(), locks: [], step });
}

/** Whether all that run have trimmed entries which these nodes lack. */
function isTrimmedFor({ nodes }: Cluster, absent: SimNode[]): boolean {
  const reach = Math.max(...absent.map(({ commitIndex }) => commitIndex));
  return nodes.every(({ turn }) => !turn || turn.head.firstIndex > reach + 20);
}

/** Cuts a site off in one direction, which holds it at the point where it is, and then takes it down. */
function stopSite(cluster: Cluster, site: number, cuts: "sending" | "hearing", afterMs: number, then = () => {}) {
  const { network, scheduler, operator, random } = cluster;
  const cut = (from: Place, to: Place) => from.site !== to.site && (cuts === "sending" ? from : to).site === site;
  network.cuts.add(cut);
  cluster.log(`site ${siteName(site)} stops ${cuts}`);
  scheduler.after(afterMs, () => {
    network.cuts.delete(cut);
    stayAway(cluster, operator.machinesOf(site), 2 + random.below(4), random.pick([300, 6000, 6000]));
    then();
  });
  return true;
}

/** Each waits for a moment that a change may bring about. */
export const AIMED_FAULTS: Record<string, (cluster: Cluster) => void> = {
  /** The survivor may have told no other, and the sites that the order named may come back. */
  afterFencing(cluster) {
    const { reached, random, disaster } = cluster;
    const callOff = () => random.chance(0.7) && disaster.callOff();
    reached.when("fence raised", ({ site }) =>
      stopSite(cluster, site, random.pick(["sending", "sending", "hearing"]), random.between(0, 30), callOff),
    );
  },

  /** The survivor gets its vote out, and does not hear how the eviction ends. */
  beforeStopSign(cluster) {
    const { reached, random, nodes } = cluster;
    const isStillFenced = (node: SimNode) => !node.isOutcast && node.replica?.site.wan.electorate.fenced.length > 0;
    if (random.chance(0.7)) {
      reached.when("eviction ended", () => {
        const late = random.pick(nodes.filter(isStillFenced));
        return late && stopSite(cluster, late.site, "hearing", 0);
      });
      return;
    }
    reached.when(
      "stop sign held behind a fence",
      ({ site }) => random.chance(0.4) && stopSite(cluster, site, "hearing", random.between(0, 150)),
    );
  },

  /** The node has state that its stream has not reached, and the sites that have the stream may be lost. */
  beforeLeap(cluster) {
    const { reached, random, scheduler, operator } = cluster;
    reached.when("state copied before a leap", (node) => {
      // Within a site that is up to date, nothing can be lost.
      if (cluster.node(node.engine.recovery.donor).site === node.site && random.chance(0.8)) return false;
      scheduler.after(random.chance(0.8) ? 0 : random.between(0, 400), () => {
        if (!reached.isArmed) return;
        const others = operator.liveSites.filter((site) => site !== node.site && random.chance(0.95));
        stayAway(cluster, [node], Infinity, random.between(0, 1500));
        if (operator.liveSites.includes(node.site)) evictSites(cluster, others, node.site);
      });
      return true;
    });
  },
};

type Theme = {
  shapes: number[][];
  first: string[];
  absenceChance: number;
  aim?: (cluster: Cluster) => void;
  /** The others go on without a site that is absent, and trim what it misses. */
  leavesBehind?: boolean;
};

/** Each gives one aimed fault the cluster and the first changes that it needs. What follows is drawn freely. */
export const THEMES: Theme[] = [
  {
    shapes: [
      [1, 1],
      [1, 1, 1],
      [1, 1, 1, 1, 1],
      [3, 1, 1],
    ],
    first: ["addSite", "removeSite"],
    absenceChance: 0.7,
  },
  {
    shapes: [
      [1, 1, 1],
      [1, 1, 1, 1],
      [3, 1, 1],
    ],
    first: ["evict"],
    absenceChance: 0.2,
    aim: AIMED_FAULTS.afterFencing,
  },
  {
    shapes: [
      [1, 1, 1, 1],
      [1, 1, 1, 1, 1],
    ],
    first: ["evict", "addSite"],
    absenceChance: 0,
    aim: AIMED_FAULTS.beforeStopSign,
  },
  {
    shapes: [
      [3, 1, 1],
      [3, 1, 1],
      [3, 1, 1],
      [1, 1, 1],
    ],
    first: [],
    absenceChance: 1,
    aim: AIMED_FAULTS.beforeLeap,
    leavesBehind: true,
  },
];

/** Makes several changes of the sites, one after another or at once, while clients go on writing. */
export function reshape(cluster: Cluster, { first, absenceChance, leavesBehind }: Theme): void {
  const { operator, random, scheduler, clients, reached } = cluster;
  const endMs = scheduler.nowMs + RESHAPE_MS;
  const waiting = [...first, ...times(random.below(3), () => random.pick(Object.keys(SITE_CHANGES)))];
  const awaited = new Set();
  const isOpen = (task) => operator.tasks.has(task);
  const overlap = random.pick([0, 0, 0.1, 0.5]);
  // A change that an absent member holds up does not keep the next one waiting for ever.
  let patientUntilMs = 0;

  if (random.chance(absenceChance)) {
    // The first site is the largest.
    const nodes = leavesBehind || random.chance(0.5) ? cluster.sites[0] : random.pick(cluster.sites);
    const absent = leavesBehind || random.chance(0.8) ? [...nodes] : [random.pick(nodes)];
    if (leavesBehind) stayAway(cluster, absent, Infinity, 6000, () => isTrimmedFor(cluster, absent));
    else stayAway(cluster, absent, 2 + random.below(4), random.pick([1000, 1500, 4000]));
  }
  const step = () => {
    if (scheduler.nowMs > endMs) return true;
    for (let count = 0; count < 2; count++) random.pick([...clients.values()]).append(random.pick(["global", "site"]));
    const isBusy = [...awaited].some(isOpen) || !operator.isFree(EVICTING);
    const isAnyAway = [...operator.tasks].some(({ kind }) => kind === "stay away");
    if (waiting.length === 0) return !isBusy && !isAnyAway;
    if (leavesBehind && isAnyAway) return false;
    if (isBusy && scheduler.nowMs < patientUntilMs && !random.chance(overlap)) return false;
    if (SITE_CHANGES[waiting.shift()](cluster)) {
      if (isBusy) reached.note("overlapping changes of sites");
      awaited.add([...operator.tasks].at(-1));
      patientUntilMs = scheduler.nowMs + 2000;
    }
    return false;
  };
  operator.begin({ kind: "reshape", what: waiting.join(), locks: [], step });
}
