// Each site decides its own nodes, so two can add one name before either hears of the other.
import { at } from "../common/assert.js";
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
