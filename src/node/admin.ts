import { MenciusError } from "../client/errors.js";
import type { Status } from "../client/types.js";
import { checkOrder } from "../membership/check-order.js";
import { hasHeardOfNames, namesakesOf } from "../membership/names.js";
import { motionFor, type Order } from "../membership/orders.js";
import { memberNamed } from "../membership/roster.js";
import type { LinkSummary } from "../peers/frame.js";
import type { Reply } from "../transport/client-frame.js";
import type { Engine } from "./engine.js";
import type { Replica } from "./replica.js";

const BARRIER_MS = 2500;
const MAX_PROPOSALS = 64;

/** By replica, the orders that it has proposed, each with the epoch that it would end. Least recent first. */
const proposals = new WeakMap<Replica, Map<string, number>>();

/** Proposes what an order needs, unless it holds already. The client repeats it until it does. */
export async function carryOut(engine: Engine, status: () => Status, order: Order): Promise<Reply> {
  checkOrder(order);
  // This site may not have heard yet of a later change that undid it.
  const isCurrent = async () =>
    !order.commit || ((await engine.barrier(BARRIER_MS)) !== undefined && propose(engine, order));
  try {
    const done = propose(engine, order) && (await isCurrent());
    return { done, untouched: !done && !isUndecided(engine.replica, order), status: status() };
  } catch (error) {
    // A refusal says that nothing will happen, and clients of the first release take it at its word.
    if (!(error instanceof MenciusError && isUndecided(engine.replica, order))) throw error;
    return { done: false, obstacle: error.message, status: status() };
  }
}

/** Returns whether the order holds. Throws if it is refused. */
export function propose({ driver, machines }: Engine, order: Order): boolean {
  const { lan, site, peers, survey, proposer, gateway, envoy } = driver.replica;
  checkOrder(order);
  const { links } = survey.of(site.wan.self);
  const isSettled = lan.isVoter && gateway.isVouched && !envoy.herald.isRemoved;
  if (!peers.view.hasQuorum && isSettled) {
    throw new MenciusError("CHANGE_REFUSED", `This node reaches no majority of site ${site.seat.name}`);
  }
  // A node that has just started, or changed its speaker, would take everyone for down.
  if (!envoy.herald.isRemoved && (!isSettled || (!isForSite(order) && links.length < site.wan.size))) return false;
  const { epoch } = site.membership.sites;
  const isAhead = (link: LinkSummary, rank: number) => link.up && survey.of(rank).epoch > epoch;
  const hearsLater = [...envoy.herald.notices.values()].some(({ content }) => content.membership.sites.epoch > epoch);
  // A site that is behind would evict those that it has not yet heard of.
  if (order.evict?.length && (links.some(isAhead) || hearsLater)) return false;
  const motion = motionFor(order, {
    membership: site.membership,
    site: site.wan.self,
    hasSoundState: machines.hasSoundState,
    nodeIsUp: (rank) => peers.mesh.isConfirmed(rank),
    siteIsUp: (rank) => links[rank]?.up ?? false,
  });
  if (motion && isSettled && !proposer.motion) {
    proposer.motion = motion;
    remember(driver.replica, order);
  }
  driver.poke();
  return !motion && (!order.addNode || ownsName(driver.replica, order.addNode.name));
}

/** A site that is down is not waited for. If it has added the name too, a newcomer gives way once they meet. */
function ownsName({ site: { membership, wan, nodes }, survey }: Replica, name: string): boolean {
  if (memberNamed(nodes, name)?.role !== "invited") return true;
  const { links } = survey.of(wan.self);
  const others = wan.electorate.voters.filter((rank) => rank !== wan.self && links[rank]?.up);
  const isKnown = others.every((rank) => hasHeardOfNames(membership, wan.self, survey.of(rank)));
  return isKnown && namesakesOf(membership, wan.self, name).length === 0;
}

function remember(replica: Replica, order: Order): void {
  const proposed = proposals.get(replica) ?? new Map<string, number>();
  proposals.set(replica, proposed);
  proposed.delete(nameOf(order));
  proposed.set(nameOf(order), epochFor(replica, order));
  const [oldest = ""] = proposed.keys();
  if (proposed.size > MAX_PROPOSALS) proposed.delete(oldest);
}

/** A motion counts only in the epoch in which it was made. */
function isUndecided(replica: Replica, order: Order): boolean {
  return proposals.get(replica)?.get(nameOf(order)) === epochFor(replica, order);
}

function isForSite(order: Order): boolean {
  return Boolean(order.addNode || order.removeNode);
}

function epochFor({ site }: Replica, order: Order): number {
  return isForSite(order) ? site.nodes.epoch : site.membership.sites.epoch;
}

function nameOf({ addNode, removeNode, addSite, removeSite, evict, commit }: Order): string {
  return JSON.stringify([addNode, removeNode, addSite, removeSite, evict, commit]);
}
