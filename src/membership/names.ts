// Each site decides its own nodes, so two can add one name before either hears of the other.
import { at } from "../common/assert.js";
import type { SiteSketch } from "../peers/frame.js";
import { isMember, type Membership, memberNamed, ranked, type Seat, takesPart } from "./roster.js";

/** The other sites that have a node of that name, with their ranks and that node. */
export function namesakesOf({ sites, nodes }: Membership, ownSite: number, name: string) {
  return ranked(sites, isMember).flatMap(([rank, site]) => {
    const node = rank === ownSite ? undefined : memberNamed(at(nodes, rank), name);
    return node ? [{ rank, site, node }] : [];
  });
}

/** Whether a newcomer must give way: to one that is admitted, to a node of a site that cannot act yet, or to a lower site. */
export function losesName(membership: Membership, ownSite: number, seat: Seat): boolean {
  if (seat.role !== "invited") return false;
  return namesakesOf(membership, ownSite, seat.name).some(
    ({ rank, site, node }) => takesPart(node) || !takesPart(site) || rank < ownSite,
  );
}

/**
 * Whether another site can no longer add a name that this one has: it has logged this site's nodes, and this site has
 * logged the nodes that it had by then. A site of the first release does not say, and is not waited for.
 */
export function hasHeardOfNames(
  { nodes }: Membership,
  ownSite: number,
  { site, nodeEpochs = [] }: SiteSketch,
): boolean {
  if (nodeEpochs.length === 0) return true;
  return (nodeEpochs[ownSite] ?? 0) >= at(nodes, ownSite).epoch && (nodeEpochs[site] ?? 0) <= at(nodes, site).epoch;
}
