import { createHash } from "node:crypto";
import { assert, at } from "../common/assert.js";
import type { CommitMode } from "../mencius/epoch.js";
import { type Membership, type Role, type Roster, rankOf, type Tenure } from "./roster.js";
import { FIRST_VERSION, NEWEST_VERSION, upgradedTo, versionOf } from "./rules.js";

/** What a cluster is founded on. From then on, its membership is decided in its logs. */
export interface Charter {
  readonly cluster: string;
  readonly sites: readonly { readonly name: string; readonly nodes: readonly string[] }[];
  readonly commit: CommitMode;
  /** The version of the rules that it starts with. Default: the newest. */
  readonly rules?: number;
}

/** Whose data a directory holds. */
export interface Identity {
  readonly cluster: string;
  /** Every frame carries this, so two clusters of one name never mix. Empty while the node waits to be admitted. */
  readonly id: Uint8Array;
  /** A release must know this version of the rules to open the directory, and to read the node's frames. */
  readonly rules: number;
  readonly site: Tenure;
  readonly node: Tenure;
  /** The membership's, once every site is known to share it. Frames carry it, to keep twin clusters apart. */
  readonly fingerprint?: number;
  /** The node was told that its site is evicted, so its stream may differ from the cluster's. */
  readonly isEvicted?: boolean;
}

/** A node that starts from nothing. */
export interface Beginning {
  readonly identity: Identity;
  readonly membership: Membership;
}

export const isBlank = ({ id }: Identity) => id.length === 0;

export function rosterOf(names: readonly string[], role: Role): Roster {
  return { epoch: 0, seats: names.map((name) => ({ name, role, since: 0, token: 0 })), ends: [] };
}

/** Founders prepare offline, so each works the id out for itself. `origin` is the checksum of a backup, if any. */
export function idOf({ cluster, sites, commit, rules = NEWEST_VERSION }: Charter, origin = ""): Buffer {
  const text = JSON.stringify([cluster, sites.map(({ name, nodes }) => [name, nodes]), commit, rules, origin]);
  return createHash("sha256").update(text).digest().subarray(0, 8);
}

export function siteOf({ sites }: Charter, node: string): string {
  const site = sites.find(({ nodes }) => nodes.includes(node));
  assert(site, "a node is in its own file");
  return site.name;
}

export function identityIn(
  membership: Membership,
  cluster: string,
  id: Uint8Array,
  site: string,
  node: string,
): Identity {
  const { sites, nodes } = membership;
  const tenure = (roster: Roster, name: string) => {
    const rank = rankOf(roster, name);
    return { name, rank, since: at(roster.seats, rank).since };
  };
  const ownSite = tenure(sites, site);
  return { cluster, id, rules: versionOf(membership), site: ownSite, node: tenure(at(nodes, ownSite.rank), node) };
}

/** A cluster's first epoch. If it goes on from a backup, `upgrades` and `lastIndex` are those of the backup. */
export function firstMembership(
  { commit, rules = NEWEST_VERSION }: Pick<Charter, "commit" | "rules">,
  sites: Roster,
  nodes: readonly Roster[],
  upgrades: readonly number[] = [],
  lastIndex = 0,
): Membership {
  return {
    commit,
    branch: 0,
    forks: [],
    upgrades: upgradedTo(rules, upgrades, lastIndex),
    fingerprint: 0,
    sites,
    nodes,
  };
}

export function founder(charter: Charter, node: string): Beginning {
  const sites = rosterOf(
    charter.sites.map(({ name }) => name),
    "voter",
  );
  const nodes = charter.sites.map((site) => rosterOf(site.nodes, "voter"));
  const membership = firstMembership(charter, sites, nodes);
  return { identity: identityIn(membership, charter.cluster, idOf(charter), siteOf(charter, node), node), membership };
}

/** A node with an empty directory. It knows of nobody, and has no vote. */
export function newcomer(charter: Charter, node: string): Beginning {
  const { cluster, commit } = charter;
  const site = siteOf(charter, node);
  // Its cluster may still have nodes of the first release, which must be able to read its frames.
  const membership = firstMembership({ commit, rules: FIRST_VERSION }, rosterOf([site], "invited"), [
    rosterOf([node], "invited"),
  ]);
  return { identity: identityIn(membership, cluster, new Uint8Array(), site, node), membership };
}

/** Names one incarnation of a site. Its log and its table of clients mean nothing to the next. */
export function eraOf({ id, site }: Identity): number {
  return createHash("sha256").update(id).update(`${site.since}`).digest().readUIntBE(0, 6) + 1;
}
