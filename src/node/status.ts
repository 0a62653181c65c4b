import type { MemberStatus, Status } from "../client/types.js";
import { formatAddress } from "../common/address.js";
import { at } from "../common/assert.js";
import type { Config } from "../config/types.js";
import type { LinkSummary } from "../peers/frame.js";
import type { Engine } from "./engine.js";
import type { Replica } from "./replica.js";

const HOLDUP_MS = 500;

type Observed = Pick<Status, "ready" | "droppedFrames">;

export function statusOf(engine: Engine, config: Config, observed: Observed, nowMs: number): Status {
  const { replica, stream, machines, recovery } = engine;
  const { charter, seat, site, survey, peers } = replica;
  const { name, nodes } = at(charter.sites, seat.site);
  const sites = charter.sites.map((each) => each.name);
  const wanLinks = survey.of(seat.site).links;
  return {
    ...observed,
    cluster: charter.cluster,
    site: name,
    node: at(nodes, seat.node),
    commit: charter.commit,
    speaker: at(nodes, site.speaker.node),
    term: site.speaker.term,
    firstIndex: stream.head.firstIndex,
    commitIndex: stream.head.lastIndex,
    hash: Buffer.from(stream.head.hash).toString("hex"),
    restoringFrom: recovery.donor ?? "",
    machines: machines.runners.map(({ program, applied, halted = "" }) => ({
      name: program.name,
      appliedIndex: applied,
      halted,
    })),
    waitingOn: waitingOn(replica, nowMs),
    backlogBytes: site.backlogBytes,
    nodes: members(nodes, peers.mesh.summary()),
    sites: members(sites, wanLinks),
    topology: charter.sites.map(({ name, nodes }, rank) => {
      const sketch = rank === seat.site || wanLinks[rank]?.up ? survey.of(rank) : undefined;
      return {
        name,
        speaker: (sketch?.nodes.length && nodes[sketch.speaker]) || "",
        nodes: nodes.map((node, place) => {
          const { up = false, commitIndex = 0 } = sketch?.nodes[place] ?? {};
          return { name: node, up, commitIndex };
        }),
        links: members(sites, sketch?.links ?? []),
      };
    }),
    endpoints: config.sites.flatMap((each) =>
      each.nodes.map((node) => ({ site: each.name, node: node.name, address: formatAddress(node.client) })),
    ),
  };
}

/** Without a majority of its own site, a node cannot tell how the other sites are doing. */
export function waitingOn({ charter, seat, peers, holdups }: Replica, nowMs: number): string[] {
  const { nodes } = at(charter.sites, seat.site);
  if (!peers.mesh.hasMajority) return nodes.filter((_, node) => !peers.mesh.isConfirmed(node));
  const culprits = (level: "lan" | "wan") =>
    holdups[level].durationMs(nowMs) < HOLDUP_MS ? [] : holdups[level].culprits();
  const inSite = culprits("lan").map((node) => at(nodes, node));
  return inSite.length > 0 ? inSite : culprits("wan").map((site) => at(charter.sites, site).name);
}

function members(names: readonly string[], links: readonly LinkSummary[]): MemberStatus[] {
  return names.map((name, rank) => {
    const { up = false, direct = false, rttUs = 0 } = links[rank] ?? {};
    return { name, up, direct, rttMs: rttUs / 1000 };
  });
}
