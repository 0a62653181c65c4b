import { isBlank } from "../membership/charter.js";
import { type Membership, nodesOf, ranked, votes } from "../membership/roster.js";
import type { Replica } from "../node/replica.js";
import type { Machines } from "../state/machines.js";
import type { Contact, Level } from "../transport/peer-frame.js";
import type { Need } from "./receiver.js";

/** How long a member stays in an epoch that has ended before it concludes that nobody it knows can teach it. */
const OUTRUN_MS = 3000;

/** How long a node whose machines have a gap looks for their state in its own site alone. */
const IN_SITE_MS = 3000;

const WITH_LOG: Need = { withLog: true, withHistory: false, minIndex: 0 };

export interface Plan {
  readonly donors: readonly Contact[];
  readonly need: Need;
  /** The id of the donors' cluster. */
  readonly id: Uint8Array;
}

/** The other nodes of the site whose machines have applied the stream up to `index`. */
export function holdersOf({ lan, election }: Replica, index: number): number[] {
  return [...lan.lanes.keys()].filter((node) => (election.reportOf(node)?.appliedIndex ?? -1) >= index);
}

/** The nodes of the other sites that vote and are up. */
function nodesAbroad({ site, survey, envoy }: Replica): Contact[] {
  const { links } = survey.of(site.wan.self);
  return ranked(site.membership.sites, votes).flatMap(([rank]) =>
    rank !== site.wan.self && links[rank]?.up ? envoy.contacts.ofSite(rank) : [],
  );
}

/** Decides whether a node needs a snapshot, of what, and from whom. */
export class Planner {
  readonly #outrunSince = new Map<Level, { readonly epoch: number; readonly atMs: number }>();
  #gapSinceMs: number | undefined;

  plan(replica: Replica, machines: Machines, nowMs: number): Plan | undefined {
    const { identity, envoy, peers, gateway, election, journal, site } = replica;
    if (isBlank(identity)) {
      const admissions = envoy.herald.admissions;
      const [first] = admissions;
      return (
        first && { donors: admissions.map(({ from }) => from), need: { ...WITH_LOG, withHistory: true }, id: first.id }
      );
    }
    const from = (donors: (Contact | undefined)[], need: Need) => {
      const known = donors.filter((donor) => donor !== undefined);
      return known.length > 0 ? { donors: known, need, id: identity.id } : undefined;
    };
    const inSite = (node: number) => envoy.contacts.at(identity.site.rank, node);
    const hasGap = machines.runners.some((runner) => runner.hasGap && !runner.halted);
    const isStranded = machines.runners.some((runner) => runner.isStranded);
    const wantedIndex = election.reportOf(site.speaker.node)?.wantedIndex ?? 0;
    const minIndex = Math.max(hasGap ? journal.firstIndex - 1 : 0, wantedIndex);
    const holders = machines.durable < minIndex ? holdersOf(replica, minIndex) : [];
    const stateUpTo = (index: number) => ({ withLog: false, withHistory: false, minIndex: index });
    this.#gapSinceMs = hasGap || isStranded ? (this.#gapSinceMs ?? nowMs) : undefined;
    const anywhere =
      nowMs - (this.#gapSinceMs ?? nowMs) >= IN_SITE_MS
        ? [...holdersOf(replica, journal.firstIndex - 1).map(inSite), ...nodesAbroad(replica)]
        : [];
    const { speaker } = gateway;
    const abroad = speaker?.peers.donors(nowMs).map((rank) => speaker.counterpart(rank)) ?? [];
    return (
      from([...peers.donors(nowMs).map(inSite), ...this.#strangersAhead(replica, "lan", nowMs)], WITH_LOG) ??
      from(holders.map(inSite), stateUpTo(minIndex)) ??
      from([...abroad, ...this.#strangersAhead(replica, "wan", nowMs)], WITH_LOG) ??
      from(anywhere, stateUpTo(journal.firstIndex - 1))
    );
  }

  /** For a member that was away while all those that it knew were replaced. */
  #strangersAhead({ identity, envoy, peers, gateway }: Replica, level: Level, nowMs: number): Contact[] {
    const view = level === "lan" ? peers.view : gateway.speaker?.peers.view;
    const epoch = view?.member.epoch.number ?? Infinity;
    const epochIn = (membership: Membership) =>
      (level === "lan" ? nodesOf(membership, identity.site.name) : membership.sites)?.epoch ?? 0;
    const ahead = [...envoy.herald.notices.values()].filter(
      ({ from, content }) =>
        (from.site === identity.site.name) === (level === "lan") && epochIn(content.membership) > epoch,
    );
    const hasTeacher = view?.progress.some((_, peer) => view.isInformed(peer) && view.lagOf(peer) < 0);
    const since = this.#outrunSince.get(level);
    if (ahead.length > 0 && !hasTeacher && !envoy.herald.isRemoved && since?.epoch === epoch) {
      return nowMs - since.atMs < OUTRUN_MS ? [] : ahead.map(({ from }) => from);
    }
    this.#outrunSince.set(level, { epoch, atMs: nowMs });
    return [];
  }
}
