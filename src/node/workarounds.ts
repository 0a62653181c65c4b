import type { Workaround } from "../client/types.js";
import { at } from "../common/assert.js";
import { ranked, votes } from "../membership/roster.js";
import type { Replica } from "./replica.js";

/** How long a member is listed after its lane was revoked for holding the others up. */
const RECENT_MS = 10_000;

/** The members that say that they keep ahead, and those that this node has had to revoke though they are up. */
export function workedAround({ site, survey, peers, gateway }: Replica, nowMs: number): Workaround[] {
  const { sites, nodes } = site.membership;
  const { links } = survey.of(site.wan.self);
  const revoked = {
    nodes: peers.slowSince(nowMs - RECENT_MS),
    sites: gateway.speaker?.peers.slowSince(nowMs - RECENT_MS),
  };
  return ranked(sites, votes).flatMap(([rank, { name }]) => {
    const isOwn = rank === site.wan.self;
    if (!isOwn && !links[rank]?.up) return [];
    const sketch = survey.of(rank);
    const why = sketch.slow || revoked.sites?.includes(rank) ? "slow" : sketch.idle ? "idle" : undefined;
    const isSlow = (node: number) =>
      sketch.nodes[node]?.up && (sketch.nodes[node].slow || (isOwn && revoked.nodes.includes(node)));
    const slowNodes = ranked(at(nodes, rank), votes).filter(([node]) => isSlow(node));
    return [
      ...(why ? [{ name, kind: "site", why } as const] : []),
      ...slowNodes.map(([, node]) => ({ name: node.name, kind: "node", why: "slow" }) as const),
    ];
  });
}
