import { at } from "../common/assert.js";
import { type CommitMode, type Epoch, type Slot, TAUGHT_EPOCHS } from "../mencius/epoch.js";

/** Every member gossips about every other, so groups stay small. */
export const MAX_MEMBERS = 32;
/** A site keeps its seat when it has gone, because old entries name their site by rank. */
export const MAX_SEATS = 128;

/**
 *     invited -> learner -> voter -> leaving -> vacant
 *                   ^---------'  `-> evicted
 *                   lost its disk
 */
export const ROLES = ["invited", "learner", "voter", "leaving", "vacant", "evicted"] as const;
export type Role = (typeof ROLES)[number];

export interface Addresses {
  readonly lan: string;
  readonly wan: string;
  readonly client: string;
}

/** A node's place in its site, or a site's in the cluster. Its index in the roster is its rank. */
export interface Seat {
  readonly name: string;
  readonly role: Role;
  /** The epoch that gave the seat to its present incarnation; 0 for a founder. */
  readonly since: number;
  /** The random number with which that incarnation asked to be admitted. */
  readonly token: number;
  /** Founders have none, as their files may differ. */
  readonly addresses?: Addresses | undefined;
}

/** One incarnation's hold on a seat. */
export interface Tenure {
  readonly name: string;
  readonly rank: number;
  readonly since: number;
}

export interface Roster {
  readonly epoch: number;
  readonly seats: readonly Seat[];
  readonly ends: readonly Slot[];
}

export interface BranchPoint {
  readonly branch: number;
  readonly index: number;
}

/** The cluster as one site knows it. The sites decide all but `nodes`, which each site decides for itself. */
export interface Membership {
  readonly commit: CommitMode;
  /** The epoch that began with the last eviction. Evicted sites may have gone on to any epoch, but not this branch. */
  readonly branch: number;
  /** For the last evictions, the index before each new branch. The evicted sites may have had other entries after it. */
  readonly forks: readonly BranchPoint[];
  /** For each version of the rules after the first that the cluster has reached, the last index before it. */
  readonly upgrades: readonly number[];
  /** A hash of the first value that the sites decided under rules that have one, or 0. Twins differ in it. */
  readonly fingerprint: number;
  readonly sites: Roster;
  /** By the rank of the site. */
  readonly nodes: readonly Roster[];
}

export const votes = ({ role }: Seat) => role === "voter" || role === "leaving";
export const takesPart = (seat: Seat) => votes(seat) || seat.role === "learner";
export const isMember = (seat: Seat) => takesPart(seat) || seat.role === "invited";

export function rankOf({ seats }: Roster, name: string): number {
  return seats.findIndex((seat) => seat.name === name);
}

/** The seats that pass a test, with their ranks. */
export function ranked({ seats }: Roster, test: (seat: Seat) => boolean): [number, Seat][] {
  return [...seats.entries()].filter(([, seat]) => test(seat));
}

export function memberNamed({ seats }: Roster, name: string): Seat | undefined {
  return seats.find((seat) => seat.name === name && isMember(seat));
}

/** The rank of one incarnation, or -1 if it takes no part. */
export function rankOfIncarnation({ seats }: Roster, name: string, since: number): number {
  return seats.findIndex((seat) => seat.name === name && seat.since === since && takesPart(seat));
}

export function holds({ seats }: Roster, { name, rank, since }: Tenure): boolean {
  const seat = seats[rank];
  return seat?.since === since && seat.name === name && takesPart(seat);
}

export function nodesOf({ sites, nodes }: Membership, site: string): Roster | undefined {
  return nodes[rankOf(sites, site)];
}

/** The member site that has a node of that name. */
export function siteWithNode({ sites, nodes }: Membership, name: string): Seat | undefined {
  return sites.seats.find((seat, rank) => isMember(seat) && memberNamed(at(nodes, rank), name));
}

export function epochOf({ epoch: number, seats, ends }: Roster, commit: CommitMode, fencesLapse = false): Epoch {
  const roles = seats.map((seat) => (votes(seat) ? "voter" : takesPart(seat) ? "learner" : "absent"));
  return { number, commit, fencesLapse, roles, ends };
}

/** The roster of the next epoch, with these seats changed. */
export function edited({ epoch, seats }: Roster, edits: ReadonlyMap<number, Partial<Seat>>): Roster {
  const next = [...seats];
  for (const [rank, edit] of edits) {
    const { name = "", role = "vacant", since = 0, token = 0, addresses } = seats[rank] ?? {};
    next[rank] = { name, role, since, token, addresses, ...edit };
  }
  return { epoch: epoch + 1, seats: next, ends: [] };
}

/** `next` as it takes over from `last`, whose epoch ended at `stop`. */
export function succeeding(last: Roster, { epoch, seats }: Roster, { lane, round }: Slot): Roster {
  return { epoch, seats, ends: [...last.ends, { lane, round }].slice(-TAUGHT_EPOCHS) };
}

export function amended(membership: Membership, changes: Partial<Membership>): Membership {
  return { ...membership, ...changes };
}

export function withNodes(membership: Membership, site: number, roster: Roster): Membership {
  const nodes = [...membership.nodes];
  nodes[site] = roster;
  return amended(membership, { nodes });
}

/** A later membership, but with each site's nodes as they are best known. */
export function adopt(known: Membership, later: Membership, ownSite: number): Membership {
  const nodes = later.nodes.map((roster, site) => {
    const held = known.nodes[site];
    const isSame = held && at(known.sites.seats, site).since === at(later.sites.seats, site).since;
    return held && (site === ownSite || (isSame && held.epoch >= roster.epoch)) ? held : roster;
  });
  return amended(later, { nodes });
}

/** Whether that point of the stream is one that only evicted sites reached. */
export function isLost({ branch, index }: BranchPoint, { forks }: Membership): boolean {
  return forks.some((fork) => fork.branch > branch && fork.index < index);
}

/** Above 0 if `a` has the later word on the sites, and 0 if both have the same. */
export function compareSites(a: Membership, b: Membership): number {
  return a.branch - b.branch || a.sites.epoch - b.sites.epoch;
}
