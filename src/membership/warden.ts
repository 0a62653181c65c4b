import { at } from "../common/assert.js";
import type { GroupView } from "../peers/view.js";
import type { SiteState } from "../site/state.js";
import type { HeardKnock, Knock } from "./herald.js";
import { losesName } from "./names.js";
import type { Motion } from "./orders.js";
import { amended, edited, isMember, type Membership, type Roster, type Seat, votes, withNodes } from "./roster.js";
import { NEWEST_VERSION, upgradedTo, versionOf } from "./rules.js";
import type { PeerVersions } from "./versions.js";

/** A learner has caught up when it is no further behind than this, beyond the round trips. */
const CAUGHT_UP_MS = 500;
/** How long nodes must keep knocking before their site starts afresh. */
const KNOCKING_MS = 1000;

/** Tells when the learners of one group keep up with it. */
class Examiner {
  readonly #marks = new Map<number, { readonly round: number; readonly atMs: number }>();

  passes(view: GroupView, learner: number, nowMs: number): boolean {
    const { member, mesh } = view;
    const mark = this.#marks.get(learner);
    const follows = mesh.isConfirmed(learner) && view.lagOf(learner) === 0;
    const decided = Math.min(...member.electorate.voters.map((lane) => view.laneOf(learner, lane).decided));
    if (follows && mark && decided < mark.round) return false;
    this.#marks.set(learner, {
      round: Math.min(member.horizon, ...member.electorate.voters.map((lane) => at(member.lanes, lane).decided)),
      atMs: nowMs,
    });
    return follows && mark !== undefined && nowMs - mark.atMs < CAUGHT_UP_MS + 2 * view.patienceMs;
  }
}

/** Makes the changes that need no operator. It runs on each site's speaker, and the logs settle any rivalry. */
export class Warden {
  readonly #site: SiteState;
  readonly #knocks: ReadonlyMap<string, HeardKnock>;
  readonly #versions: PeerVersions;
  readonly #examiners = { lan: new Examiner(), wan: new Examiner() };

  constructor(site: SiteState, knocks: ReadonlyMap<string, HeardKnock>, versions: PeerVersions) {
    this.#versions = versions;
    this.#site = site;
    this.#knocks = knocks;
  }

  tick(lan: GroupView, wan: GroupView, nowMs: number): Motion | undefined {
    const { electorate, epoch } = wan.member;
    if (wan.member.isVoter && electorate.mayFenceAgain)
      return { fence: { epoch: epoch.number, sites: electorate.ignored } };
    const nodes = this.#nextNodes(lan, nowMs);
    const sites = wan.member.isVoter && wan.hasQuorum ? this.#nextSites(wan, nowMs) : undefined;
    return nodes || sites ? { nodes, sites } : undefined;
  }

  #nextNodes(view: GroupView, nowMs: number): Roster | undefined {
    const { nodes, seat: site, membership, wan } = this.#site;
    const edits = new Map<number, Partial<Seat>>();
    for (const [rank, seat] of nodes.seats.entries()) {
      const knock = this.#knockOf(site, seat);
      // While the incarnation in the seat answers, a knock in its name is somebody's mistake.
      const isKnocking = knock?.nodeEpoch === nodes.epoch && knock.token !== seat.token && !view.mesh.isConfirmed(rank);
      if (losesName(membership, wan.self, seat)) {
        edits.set(rank, { role: "vacant" });
      } else if (isKnocking) {
        edits.set(rank, { role: "learner", since: nodes.epoch + 1, token: knock.token });
      } else if (seat.role === "learner" && this.#examiners.lan.passes(view, rank, nowMs)) {
        edits.set(rank, { role: "voter" });
      }
    }
    return edits.size > 0 ? edited(nodes, edits) : undefined;
  }

  #nextSites(view: GroupView, nowMs: number): Membership | undefined {
    const { wan, backlogBytes } = this.#site;
    let { membership } = this.#site;
    const { sites } = membership;
    const since = sites.epoch + 1;
    const edits = new Map<number, Partial<Seat>>(wan.electorate.fenced.map((rank) => [rank, { role: "evicted" }]));
    if (edits.size > 0) return amended(membership, { branch: since, sites: edited(sites, edits) });

    for (const [rank, seat] of sites.seats.entries()) {
      const nodes = at(membership.nodes, rank);
      const founding = view.mesh.isConfirmed(rank) ? undefined : this.#founding(seat, nodes);
      if (founding) {
        edits.set(rank, { role: "learner", since, token: founding.token });
        membership = withNodes(membership, rank, founding.nodes);
      } else if (seat.role === "learner" && isMajority(nodes.seats.filter(isMember), votes)) {
        if (this.#examiners.wan.passes(view, rank, nowMs)) edits.set(rank, { role: "voter" });
      } else if (
        seat.role === "leaving" &&
        rank === wan.self &&
        backlogBytes === 0 &&
        wan.electorate.voters.length > 1
      ) {
        edits.set(rank, { role: "vacant" });
      }
    }
    return edits.size > 0 ? amended(membership, { sites: edited(sites, edits) }) : this.#upgrade(nowMs);
  }

  /** The index from which the new rules hold is filled in when the stop sign is delivered. */
  #upgrade(nowMs: number): Membership | undefined {
    const { membership } = this.#site;
    const isDue = versionOf(membership) < NEWEST_VERSION && this.#versions.outdated(membership, nowMs).length === 0;
    if (!isDue) return undefined;
    const upgrades = upgradedTo(NEWEST_VERSION, membership.upgrades, 0);
    return amended(membership, { upgrades, sites: edited(membership.sites, new Map()) });
  }

  /** A site starts afresh, from one node, when too many are empty for the rest to be a majority. They all join that one. */
  #founding(site: Seat, roster: Roster): { readonly token: number; readonly nodes: Roster } | undefined {
    const members = roster.seats.filter(isMember);
    if (members.some((node) => this.#knockOf(site, node)?.token === site.token)) return undefined;
    const tokenOf = (node: Seat) => {
      const knock = this.#knockOf(site, node);
      const { atMs = 0, firstAtMs = 0 } = this.#knocks.get(node.name) ?? {};
      return knock?.orphan && atMs - firstAtMs >= KNOCKING_MS && knock.siteEpoch === this.#site.membership.sites.epoch
        ? knock.token
        : 0;
    };
    const deciders = votes(site) ? members.filter(votes) : members;
    const first = deciders.find(tokenOf);
    if (!first || isMajority(deciders, (node) => !tokenOf(node))) return undefined;
    const seats = members.map(({ name, addresses }): Seat => {
      return { name, role: name === first.name ? "voter" : "invited", since: 0, token: 0, addresses };
    });
    return { token: tokenOf(first), nodes: { epoch: 0, seats, ends: [] } };
  }

  #knockOf(site: Seat, node: Seat): Knock | undefined {
    const heard = this.#knocks.get(node.name);
    return isMember(site) && isMember(node) && heard?.from.site === site.name ? heard.content : undefined;
  }
}

function isMajority(seats: readonly Seat[], test: (seat: Seat) => unknown): boolean {
  return 2 * seats.filter(test).length > seats.length;
}
