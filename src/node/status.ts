import type { Endpoint, MemberRole, MemberStatus, SiteStatus, Status } from "../client/types.js";
import { formatAddress } from "../common/address.js";
import { at } from "../common/assert.js";
import type { Config } from "../config/types.js";
import { isBlank } from "../membership/charter.js";
import { isMember, type Membership, type Roster, ranked, takesPart, votes } from "../membership/roster.js";
import { versionOf } from "../membership/rules.js";
import type { LinkSummary } from "../peers/frame.js";
import type { Engine } from "./engine.js";
import type { Replica } from "./replica.js";
import { workedAround } from "./workarounds.js";

const HOLDUP_MS = 500;

type Observed = Pick<Status, "ready" | "droppedFrames">;

export function statusOf(engine: Engine, config: Config, observed: Observed, nowMs: number): Status {
  const { replica, stream, machines, recovery } = engine;
  const { identity, site, survey, peers } = replica;
  const { membership, nodes } = site;
  return {
    ...observed,
    cluster: identity.cluster,
    site: identity.site.name,
    node: identity.node.name,
    commit: membership.commit,
    epoch: membership.sites.epoch,
    rules: versionOf(membership),
    outdated: replica.envoy.versions.outdated(membership, nowMs),
    joining: joining(engine),
    speaker: isBlank(identity) ? "" : at(nodes.seats, site.speaker.node).name,
    speakerCause: site.speaker.cause ?? "",
    deputy: replica.deputy === site.speaker.node ? "" : (nodes.seats[replica.deputy ?? -1]?.name ?? ""),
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
    workedAround: workedAround(replica, nowMs),
    backlogBytes: site.backlogBytes,
    nodes: members(nodes, peers.mesh.summary()),
    sites: members(membership.sites, survey.of(site.wan.self).links),
    topology: ranked(membership.sites, isMember).map(([rank]) => siteStatus(replica, rank)),
    endpoints: endpointsOf(membership, config),
  };
}

/** The client ports of the nodes that take part. */
export function endpointsOf({ sites, nodes }: Membership, config: Config): Endpoint[] {
  return ranked(sites, takesPart).flatMap(([rank, { name: site }]) =>
    ranked(at(nodes, rank), takesPart).flatMap(([, { name: node, addresses }]) => {
      const inFile = config.sites.find(({ name }) => name === site)?.nodes.find(({ name }) => name === node);
      const address = inFile ? formatAddress(inFile.client) : addresses?.client;
      return address ? [{ site, node, address }] : [];
    }),
  );
}

/** Without a majority of its own site, a node cannot tell how the other sites are doing. */
export function waitingOn({ site, peers, holdups }: Replica, nowMs: number): string[] {
  const { nodes, membership } = site;
  if (!peers.view.hasQuorum)
    return ranked(nodes, votes).flatMap(([rank, { name }]) => (peers.mesh.isConfirmed(rank) ? [] : name));
  const culprits = (level: "lan" | "wan") =>
    holdups[level].durationMs(nowMs) < HOLDUP_MS ? [] : holdups[level].culprits();
  const inSite = culprits("lan").map((node) => at(nodes.seats, node).name);
  return inSite.length > 0 ? inSite : culprits("wan").map((rank) => at(membership.sites.seats, rank).name);
}

function joining({ replica: { identity, lan, site, envoy }, recovery }: Engine): string {
  const { herald } = envoy;
  if (herald.isRemoved) return "removed, and about to stop";
  if (!isBlank(identity)) return lan.isVoter && site.wan.isVoter ? "" : "catching up before it votes";
  if (recovery.donor) return `copying from ${recovery.donor}: ${Math.round(herald.receivedBytes / 1e6)} MB so far`;
  if (herald.notices.size > 0)
    return "empty, and waiting for the members to admit it: a new node needs mencius member add";
  return "empty, and hears no member: a new cluster needs mencius init, and a new node mencius member add";
}

function siteStatus({ site, survey, envoy }: Replica, rank: number): SiteStatus {
  const { sites, nodes } = site.membership;
  const roster = at(nodes, rank);
  const { name, role } = at(sites.seats, rank);
  const sketch = rank === site.wan.self || survey.of(site.wan.self).links[rank]?.up ? survey.of(rank) : undefined;
  return {
    name,
    role: role as MemberRole,
    epoch: roster.epoch,
    speaker: (sketch?.nodes.length && roster.seats[sketch.speaker]?.name) || "",
    nodes: ranked(roster, isMember).map(([place, { name, role }]) => {
      const { up = false, commitIndex = 0 } = sketch?.nodes[place] ?? {};
      const knock = envoy.herald.knocks.get(name)?.content;
      return {
        name,
        role: role as MemberRole,
        up,
        commitIndex,
        empty: !up && !!knock,
        receivedBytes: knock?.receivedBytes ?? 0,
      };
    }),
    links: members(sites, sketch?.links ?? []),
  };
}

function members(roster: Roster, links: readonly LinkSummary[]): MemberStatus[] {
  return ranked(roster, isMember).map(([rank, { name }]) => {
    const { up = false, direct = false, rttUs = 0 } = links[rank] ?? {};
    return { name, up, direct, rttMs: rttUs / 1000 };
  });
}
