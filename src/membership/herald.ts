import { at } from "../common/assert.js";
import type { Stamp } from "../peers/lineage.js";
import type { Contact } from "../transport/peer-frame.js";
import { type Identity, isBlank } from "./charter.js";
import { compareSites, type Membership, memberNamed, nodesOf, type Roster, rankOf, votes } from "./roster.js";

const INTERVAL_MS = 250;
/** How long a knock or a notice counts. */
const FRESH_MS = 1500;
const MAX_SENDERS = 1024;
/** A removed node stays this long, so that its clients learn where else to go. */
const LINGER_MS = 2500;
/** A node that starts after its eviction listens this long, in case its site has been added again. */
const EVICTED_LISTEN_MS = 3000;

/** "Who are the members?" With a token also: "My directory is empty; admit me." */
export interface Knock {
  readonly cluster: string;
  readonly token: number;
  /** The latest epochs that the sender has heard of. A knock counts in no other. */
  readonly siteEpoch: number;
  readonly nodeEpoch: number;
  /** The sender has heard of no working node of its own site. */
  readonly orphan: boolean;
  readonly receivedBytes: number;
}

/** The membership as the sender knows it. */
export interface Notice {
  readonly cluster: string;
  readonly membership: Membership;
  readonly lastIndex: number;
  /** The sender's site has a majority. */
  readonly working: boolean;
  /** By rank. A member that was once alone has, in its old state, no peer to get a packet from. */
  readonly nodesSeen: readonly Stamp[];
  readonly sitesSeen: readonly Stamp[];
}

export interface Heard<T> {
  readonly from: Contact;
  readonly id: Uint8Array;
  readonly content: T;
  readonly atMs: number;
}

export interface HeardKnock extends Heard<Knock> {
  /** When the first knock with this token came. Late copies come all at once. */
  readonly firstAtMs: number;
}

/** Why a node must stop using its directory. Only one that is `superseded` comes back, as a new incarnation. */
export interface Fate {
  readonly kind: "superseded" | "removed" | "evicted" | "foreign";
  readonly why: string;
}

export const FORGOTTEN: Fate = { kind: "superseded", why: "its peers remember more of it than its directory holds" };

/** Keeps a node informed where the protocol cannot: before it is a member, after, or when all it knew have gone. */
export class Herald {
  fate: Fate | undefined;
  dueAtMs = 0;
  /** How much of its first snapshot this node has. */
  receivedBytes = 0;
  readonly knocks = new Map<string, HeardKnock>();
  readonly notices = new Map<string, Heard<Notice>>();
  /** The nodes that are owed a notice, by name. */
  readonly askers = new Map<string, Contact>();
  /** It lives in memory only, so one admission can never serve two incarnations. */
  readonly token: number;

  readonly #identity: Identity;
  readonly #stopAtMs: number;
  #orphanAtMs: number;
  #removedAtMs: number | undefined;

  constructor(identity: Identity, token: number, nowMs: number) {
    this.token = isBlank(identity) ? token : 0;
    this.#identity = identity;
    this.#stopAtMs = identity.isEvicted ? nowMs + EVICTED_LISTEN_MS : Infinity;
    this.#orphanAtMs = nowMs + FRESH_MS;
  }

  /** Whether the node is out of the cluster, and only stays to teach the others their way into the new epoch. */
  get isRemoved(): boolean {
    return this.#removedAtMs !== undefined;
  }

  /** The notices that admit this newcomer: as its site's first node, or as a node of a working site. */
  get admissions(): Heard<Notice>[] {
    const { site, node } = this.#identity;
    const founds = ({ content }: Heard<Notice>) =>
      memberNamed(content.membership.sites, site.name)?.token === this.token;
    const joins = (heard: Heard<Notice>) =>
      heard.from.site === site.name && memberNamed(this.#siteIn(heard), node.name)?.token === this.token;
    const heard = this.token ? [...this.notices.values()] : [];
    return heard.some(founds)
      ? heard.filter((each) => founds(each) && each.from.site !== site.name)
      : heard.filter(joins);
  }

  ask(from: Contact): void {
    if (this.askers.size < MAX_SENDERS && !isBlank(this.#identity)) this.askers.set(from.node, from);
  }

  hearKnock(knock: Heard<Knock>): void {
    if (knock.content.cluster !== this.#identity.cluster) return;
    const last = this.knocks.get(knock.from.node);
    const firstAtMs = last?.content.token === knock.content.token ? last.firstAtMs : knock.atMs;
    if (knock.content.token && this.knocks.size < MAX_SENDERS)
      this.knocks.set(knock.from.node, { ...knock, firstAtMs });
    this.ask(knock.from);
  }

  hearNotice(notice: Heard<Notice>): void {
    if (notice.content.cluster !== this.#identity.cluster || this.notices.size >= MAX_SENDERS) return;
    this.notices.set(notice.from.node, notice);
    if (notice.content.working && notice.from.site === this.#identity.site.name) {
      this.#orphanAtMs = notice.atMs + 2 * FRESH_MS;
    }
  }

  /** Returns whether knocks and notices are due, after judging the node's standing by all that it knows. */
  tick(own: Membership, nowMs: number): boolean {
    if (nowMs < this.dueAtMs) return false;
    this.dueAtMs = nowMs + INTERVAL_MS;
    for (const table of [this.knocks, this.notices]) {
      for (const [name, { atMs }] of table) if (nowMs - atMs > FRESH_MS) table.delete(name);
    }
    if (!isBlank(this.#identity)) this.#judge(own, nowMs);
    return true;
  }

  knock(nowMs: number): Knock {
    const { cluster, site } = this.#identity;
    const all = [...this.notices.values()];
    const branch = Math.max(...all.map(({ content }) => content.membership.branch));
    const heard = all.filter(({ content }) => content.membership.branch === branch);
    const siteEpoch = Math.max(0, ...heard.map(({ content }) => content.membership.sites.epoch));
    const mates = all.filter(({ from }) => from.site === site.name);
    const nodeEpoch = Math.max(0, ...mates.map((each) => this.#siteIn(each).epoch));
    const { token, receivedBytes } = this;
    return { cluster, token, siteEpoch, nodeEpoch, orphan: nowMs >= this.#orphanAtMs, receivedBytes };
  }

  #siteIn({ content }: Heard<Notice>): Roster {
    return nodesOf(content.membership, this.#identity.site.name) ?? { epoch: 0, seats: [], ends: [] };
  }

  #judge(own: Membership, nowMs: number): void {
    const { site, node } = this.#identity;
    const heard = [...this.notices.values()];
    const latest = heard
      .map(({ content }) => content.membership)
      .reduce((a, b) => (compareSites(b, a) > 0 ? b : a), own);
    const seat = latest.sites.seats[rankOf(latest.sites, site.name)];
    if (!seat || seat.role === "evicted" || nowMs >= this.#stopAtMs) {
      this.fate = { kind: "evicted", why: `site ${site.name} was evicted` };
    } else if (seat.role === "vacant") {
      const gone = heard.filter(({ content }) => !memberNamed(content.membership.sites, site.name));
      this.#leave(`site ${site.name}`, own.sites, latest.sites, new Set(gone.map(({ from }) => from.site)), nowMs);
    } else if (seat.since !== site.since) {
      this.fate = { kind: "superseded", why: `site ${site.name} has started afresh without it` };
    } else {
      const sinceOf = ({ content }: Heard<Notice>) => memberNamed(content.membership.sites, site.name)?.since;
      const ofSite = heard.filter((each) => sinceOf(each) === site.since);
      const ownNodes = at(own.nodes, site.rank);
      const roster = ofSite.map((each) => this.#siteIn(each)).reduce((a, b) => (b.epoch > a.epoch ? b : a), ownNodes);
      const held = memberNamed(roster, node.name);
      const gone = ofSite.filter((each) => !memberNamed(this.#siteIn(each), node.name));
      if (!held) this.#leave(`node ${node.name}`, ownNodes, roster, new Set(gone.map(({ from }) => from.node)), nowMs);
      else if (held.since !== node.since) this.fate = { kind: "superseded", why: "a later incarnation has its seat" };
    }
  }

  /** Until a majority is in the new epoch, this node may be the only one that can teach the end of the old. */
  #leave(who: string, own: Roster, latest: Roster, arrived: ReadonlySet<string>, nowMs: number): void {
    const voters = latest.seats.filter(votes);
    this.#removedAtMs ??= nowMs;
    if (nowMs - this.#removedAtMs < LINGER_MS) return;
    if (latest.epoch > own.epoch || 2 * voters.filter(({ name }) => arrived.has(name)).length > voters.length) {
      this.fate = { kind: "removed", why: `${who} was removed` };
    }
  }
}
