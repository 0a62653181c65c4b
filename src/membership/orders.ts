import { MenciusError } from "../client/errors.js";
import { at } from "../common/assert.js";
import type { CommitMode } from "../mencius/epoch.js";
import {
  type Addresses,
  amended,
  edited,
  isMember,
  MAX_MEMBERS,
  MAX_SEATS,
  type Membership,
  memberNamed,
  nodesOf,
  type Roster,
  rankOf,
  type Seat,
  siteWithNode,
  votes,
  withNodes,
} from "./roster.js";

export interface NodeOrder {
  readonly name: string;
  readonly addresses: Addresses;
}

/** What an operator asks for. It says what should hold, so it is safe to repeat. It names one change. */
export interface Order {
  readonly addNode?: NodeOrder;
  readonly removeNode?: string;
  readonly addSite?: { readonly name: string; readonly nodes: readonly NodeOrder[] };
  readonly removeSite?: string;
  /** With `removeSite`: it was down from the start, and what only it holds is given up. */
  readonly isGone?: boolean;
  readonly evict?: readonly string[];
  readonly commit?: CommitMode;
}

/** A site's share of a change: a stop sign for its own log, one for the WAN, or the sites to fence. */
export interface Motion {
  readonly nodes?: Roster | undefined;
  readonly sites?: Membership | undefined;
  readonly fence?: { readonly epoch: number; readonly sites: readonly number[] } | undefined;
}

export interface Situation {
  readonly membership: Membership;
  readonly site: number;
  /** The node has state that its own stream has confirmed, and not only a copy from a site that may be lost. */
  readonly hasSoundState: boolean;
  readonly nodeIsUp: (rank: number) => boolean;
  readonly siteIsUp: (rank: number) => boolean;
}

/** The motion that carries out an order, or nothing if it holds already. Throws `CHANGE_REFUSED` with the reason. */
export function motionFor(order: Order, situation: Situation): Motion | undefined {
  if (order.addNode) return addNode(order.addNode, situation);
  if (order.removeNode) return removeNode(order.removeNode, situation);
  if (order.evict?.length) return evict(order.evict, situation);
  const sites = order.addSite
    ? addSite(order.addSite.name, order.addSite.nodes, situation)
    : order.removeSite
      ? removeSite(order.removeSite, order.isGone ?? false, situation)
      : setCommit(order.commit ?? situation.membership.commit, situation);
  if (!sites) return undefined;
  const { membership, siteIsUp } = situation;
  needQuorum("The sites cannot decide a change", membership.sites, membership.commit, siteIsUp);
  needQuorum("That would leave the sites without a quorum", sites.sites, sites.commit, siteIsUp);
  return { sites };
}

function refuse(why: string): never {
  throw new MenciusError("CHANGE_REFUSED", why);
}

function needQuorum(fault: string, { seats }: Roster, commit: CommitMode, isUp: (rank: number) => boolean): void {
  const voters = seats.filter(votes);
  const down = seats.filter((seat, rank) => votes(seat) && !isUp(rank)).map(({ name }) => name);
  const needed = commit === "origin" ? voters.length : Math.floor(voters.length / 2) + 1;
  if (voters.length - down.length >= needed) return;
  refuse(
    `${fault}: ${needed} of ${voters.length} voters must be up, and ${down.join(", ")} ${down.length > 1 ? "are" : "is"} down`,
  );
}

/** A node that had a site's name before may keep it when it is replaced. */
function needFreeName(node: string, site: string, membership: Membership): void {
  const holder = siteWithNode(membership, node);
  if (holder) refuse(`Site ${holder.name} has a node named ${node} already`);
  const hadName = nodesOf(membership, site)?.seats.some(({ name }) => name === node);
  if (!hadName && (node === site || memberNamed(membership.sites, node)))
    refuse(`${node} is the name of a site; give the node another`);
}

function needRoom({ seats }: Roster, rank: number): void {
  if (seats.filter(isMember).length >= MAX_MEMBERS) refuse(`A group has at most ${MAX_MEMBERS} members`);
  if (rank >= MAX_SEATS) refuse(`A cluster can have ${MAX_SEATS} names of sites in its life; use an earlier one`);
}

function invitation(name: string, since: number, addresses?: Addresses): Seat {
  return { name, role: "invited", since, token: 0, addresses };
}

function isListed(roster: Roster | undefined, { name, addresses: { lan, wan, client } }: NodeOrder): boolean {
  const held = roster && memberNamed(roster, name)?.addresses;
  return held?.lan === lan && held.wan === wan && held.client === client;
}

function addNode(node: NodeOrder, { membership, site }: Situation): Motion | undefined {
  const roster = at(membership.nodes, site);
  if (isListed(roster, node)) return undefined;
  needFreeName(node.name, at(membership.sites.seats, site).name, membership);
  const vacant = roster.seats.findIndex((seat) => !isMember(seat));
  const rank = [rankOf(roster, node.name), vacant].find((found) => found >= 0) ?? roster.seats.length;
  needRoom(roster, rank);
  return { nodes: edited(roster, new Map([[rank, invitation(node.name, roster.epoch + 1, node.addresses)]])) };
}

function removeNode(name: string, { membership, site, nodeIsUp }: Situation): Motion | undefined {
  const roster = at(membership.nodes, site);
  if (!memberNamed(roster, name)) return undefined;
  const nodes = edited(roster, new Map([[rankOf(roster, name), { role: "vacant" }]]));
  if (!nodes.seats.some(votes)) refuse(`${name} is the last voter of its site; add another, or remove the site`);
  needQuorum("That would leave the site without a quorum", nodes, "majority", nodeIsUp);
  return { nodes };
}

function addSite(name: string, nodes: readonly NodeOrder[], { membership }: Situation): Membership | undefined {
  const { sites } = membership;
  const rank = rankOf(sites, name) < 0 ? sites.seats.length : rankOf(sites, name);
  if (memberNamed(sites, name)) {
    if (nodes.every((node) => isListed(membership.nodes[rank], node))) return undefined;
    refuse(`There is a site named ${name} already`);
  }
  needRoom(sites, rank);
  if (siteWithNode(membership, name)) refuse(`${name} is the name of a node; give the site another`);
  for (const node of nodes) needFreeName(node.name, name, membership);
  const roster = { epoch: 0, seats: nodes.map((node) => invitation(node.name, 0, node.addresses)), ends: [] };
  const next = edited(sites, new Map([[rank, invitation(name, sites.epoch + 1)]]));
  return amended(withNodes(membership, rank, roster), { sites: next });
}

/** A site first stops taking entries, and goes once all that it has acknowledged are in the stream. */
function removeSite(name: string, isGone: boolean, { membership, siteIsUp }: Situation): Membership | undefined {
  const seat = memberNamed(membership.sites, name);
  const rank = rankOf(membership.sites, name);
  const isAbrupt = isGone && !siteIsUp(rank);
  if (!seat || (seat.role === "leaving" && !isAbrupt)) return undefined;
  const becoming = (role: Seat["role"]) => edited(membership.sites, new Map([[rank, { role }]]));
  const without = becoming("vacant");
  if (!without.seats.some(({ role }) => role === "voter")) refuse(`${name} is the last site`);
  needQuorum("That would leave the sites without a quorum", without, membership.commit, siteIsUp);
  return amended(membership, { sites: votes(seat) && !isAbrupt ? becoming("leaving") : without });
}

function setCommit(commit: CommitMode, { membership }: Situation): Membership | undefined {
  if (commit === membership.commit) return undefined;
  return amended(membership, { commit, sites: edited(membership.sites, new Map()) });
}

function evict(
  names: readonly string[],
  { membership: { sites }, site, siteIsUp, hasSoundState }: Situation,
): Motion | undefined {
  const lost = names.filter((name) => memberNamed(sites, name)).map((name) => rankOf(sites, name));
  if (lost.length === 0) return undefined;
  for (const [rank, seat] of sites.seats.entries()) {
    if (lost.includes(rank) && (rank === site || siteIsUp(rank))) refuse(`Site ${seat.name} is up; remove it instead`);
    if (!lost.includes(rank) && votes(seat) && !siteIsUp(rank)) {
      refuse(`All survivors must take part, and site ${seat.name} is down; bring it back, or evict it too`);
    }
  }
  if (lost.some((rank) => at(sites.seats, rank).role === "invited")) refuse("A site that never joined can be removed");
  if (!sites.seats.some(({ role }, rank) => role === "voter" && !lost.includes(rank))) {
    refuse("Every survivor is being removed; take a backup with --local, and restore it");
  }
  // If a copy turns out to be from a lost history, the survivors need one sound state to copy instead.
  if (!hasSoundState) {
    refuse("This node has no state that fits its stream; ask another survivor, and if all refuse, restore a backup");
  }
  // A learner may hold what the lost sites decided, and it has no say in where their lanes end.
  const learners = [...sites.seats.keys()].filter((rank) => at(sites.seats, rank).role === "learner");
  return { fence: { epoch: sites.epoch, sites: [...lost, ...learners] } };
}
