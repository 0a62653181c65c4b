import { at } from "../common/assert.js";
import { type Identity, isBlank } from "../membership/charter.js";
import { Contacts } from "../membership/contacts.js";
import { type Fate, FORGOTTEN, type Heard, Herald, type Notice } from "../membership/herald.js";
import { IdentityRecord } from "../membership/identity-record.js";
import { isMember, memberNamed, nodesOf, rankOf, rankOfIncarnation, siteWithNode } from "../membership/roster.js";
import { FIRST_VERSION, NEWEST_VERSION } from "../membership/rules.js";
import { PeerVersions } from "../membership/versions.js";
import type { Lineage, Stamp } from "../peers/lineage.js";
import type { Mesh } from "../peers/mesh.js";
import type { SiteState } from "../site/state.js";
import { codecs } from "../transport/codecs.js";
import { demand, encodeFrame } from "../transport/envelope.js";
import type { Contact, Dispatch, FrameContent, Level, PeerFrame } from "../transport/peer-frame.js";

export const FROM_TWIN = "the sender holds the data of another cluster that was founded from the same file";

/** How a node stands among its peers, as far as knocks and notices go. */
export interface Standing {
  readonly hasQuorum: boolean;
  readonly lan: Mesh;
  /** On the speaker only. */
  readonly wan: Mesh | undefined;
}

/** Speaks for a node by name: it signs frames, tells members from strangers, and carries the `Herald`'s post. */
export class Envoy {
  readonly contacts: Contacts;
  readonly herald: Herald;
  readonly identity: IdentityRecord;
  readonly versions: PeerVersions;
  /** What a notice says of this site, if that is not in its history as far as this node has applied it. */
  doubt: Stamp | undefined;
  /** The start of every frame, encoded once for each state of the identity. */
  #signature: { readonly identity: Identity; readonly bytes: Uint8Array } | undefined;
  readonly #lineage: Lineage;
  readonly #site: SiteState;

  constructor(
    identity: Identity,
    lineage: Lineage,
    site: SiteState,
    inFile: readonly Contact[],
    token: number,
    nowMs: number,
  ) {
    this.contacts = new Contacts(identity.site.name, inFile, () => site.membership);
    this.herald = new Herald(identity, token, nowMs);
    this.identity = new IdentityRecord(identity);
    this.versions = new PeerVersions({ site: identity.site.name, node: identity.node.name });
    this.#lineage = lineage;
    this.#site = site;
  }

  encode(content: FrameContent, version = this.#identity.rules): Uint8Array {
    const identity = this.#identity;
    if (this.#signature?.identity !== identity) this.#signature = { identity, bytes: signatureOf(identity) };
    return encodeFrame<FrameContent>(codecs.peerFrame, content, this.#signature.bytes, version);
  }

  /** Whether the sender's fingerprint shows that it belongs to a twin cluster. */
  isTwin({ cluster, fingerprint }: PeerFrame): boolean {
    const own = this.#identity.fingerprint;
    return Boolean(own && fingerprint) && own !== fingerprint && this.#isOurs(cluster);
  }

  /** Throws `MalformedError` for a frame that should never have come here. */
  check(level: Level, frame: PeerFrame): void {
    const { cluster, site, node, knock, notice, fetch, chunk } = frame;
    const identity = this.#identity;
    demand((site === identity.site.name) === (level === "lan"), "the sender has the lan and wan addresses mixed up");
    demand(level === "wan" || node !== identity.node.name, "the sender has this node's name");
    // A newcomer has no id yet, and a notice may be for a node that was founded by mistake.
    const isOpen = knock || notice || isBlank(identity) || ((fetch || chunk) && cluster.length === 0);
    demand(
      isOpen || this.#isOurs(cluster),
      "the sender was founded with another cluster name, other members or another wan.commit, by another release, or from another backup",
    );
    if (this.isTwin(frame)) demand(!fetch && !chunk, FROM_TWIN);
    else this.#learnFrom(frame);
  }

  #learnFrom({ chunk, version = FIRST_VERSION, fingerprint }: PeerFrame): void {
    const identity = this.#identity;
    if (chunk) this.identity.require(version);
    const isShared = fingerprint && fingerprint === this.#site.membership.fingerprint;
    if (isShared && !identity.fingerprint) this.identity.amend({ fingerprint });
  }

  /** The rank of the member that sent a frame. For a stranger, or a frame that is dealt with here, it is -1. */
  place(level: Level, frame: PeerFrame, nowMs: number): number {
    const { site, node, siteSince = 0, nodeSince = 0, knock, notice, cluster: id } = frame;
    const { membership, nodes, wan } = this.#site;
    if (this.#identity.isEvicted && !notice) return -1;
    if (id.length === 0 || this.#isOurs(id)) this.versions.observe(frame, membership, nowMs);
    const siteRank = rankOfIncarnation(membership.sites, site, siteSince);
    const inSite = siteSince === this.#identity.site.since ? rankOfIncarnation(nodes, node, nodeSince) : -1;
    const rank = level === "lan" ? inSite : wan.electorate.excludes(siteRank) ? -1 : siteRank;
    if (rank >= 0 && !knock && !notice) return rank;

    const from = this.contacts.find(frame, notice ? nodesOf(notice.membership, site) : frame.nodes);
    if (!from) return -1;
    // It could read nothing that this node sends. The notice that it gets instead makes it say so in its log.
    const isTooOld = (frame.knows || FIRST_VERSION) < this.#identity.rules;
    if (isTooOld && !notice) this.herald.ask(from);
    else if (knock) this.herald.hearKnock({ from, id, content: knock, atMs: nowMs });
    else if (notice) this.#hear(frame, { from, id, content: notice, atMs: nowMs }, rank < 0);
    else this.herald.ask(from);
    return -1;
  }

  /** Remembers an eviction across restarts, unless the word of it may have come from a twin cluster. */
  storeEviction(): void {
    const { site, fingerprint } = this.#identity;
    const knowsThisSite = ({ content }: Heard<Notice>) => {
      const stamp = content.sitesSeen[site.rank];
      return stamp?.since === site.since && stamp.life > 0 && this.#site.lineage.confirms(stamp);
    };
    const tellers = [...this.herald.notices.values()].filter(
      ({ content }) => !memberNamed(content.membership.sites, site.name),
    );
    if (fingerprint || tellers.some(knowsThisSite)) this.identity.amend({ isEvicted: true });
  }

  /** Call this only when the `Herald` says that they are due. */
  knocksAndNotices({ hasQuorum, lan, wan }: Standing, nowMs: number): Dispatch[] {
    const { herald, contacts } = this;
    const { cluster, node } = this.#identity;
    const { membership, nodes, merger } = this.#site;
    const dispatches: Dispatch[] = [];
    if (!hasQuorum || herald.isRemoved || this.#identity.isEvicted) {
      const known = new Map(
        [...contacts.all, ...[...herald.notices.values()].map(({ from }) => from)].map((each) => [each.node, each]),
      );
      known.delete(node.name);
      dispatches.push({ to: [...known.values()], knock: herald.knock(nowMs) });
    }
    if (isBlank(this.#identity) || this.#identity.isEvicted) return dispatches;

    // A member that is not heard may not know that it is one, or whom to ask.
    const ownSite = this.#identity.site.rank;
    const absentNodes = [...nodes.seats.keys()]
      .filter((rank) => !lan.isUp(rank))
      .map((rank) => contacts.at(ownSite, rank));
    const absentSites = [...membership.sites.seats.keys()].filter((rank) => wan && !wan.isUp(rank));
    const outcasts = wan ? contacts.evicted : [];
    for (const contact of [...absentNodes, ...absentSites.flatMap((rank) => contacts.ofSite(rank)), ...outcasts]) {
      if (contact) herald.ask(contact);
    }
    const notice = {
      cluster,
      membership,
      lastIndex: merger.lastIndex,
      working: hasQuorum && !herald.isRemoved,
      nodesSeen: [...this.#lineage.seen],
      sitesSeen: [...this.#site.lineage.seen],
    };
    // A node that is out may run any release, and must learn that it is. A notice holds no part of a log.
    const askers = [...herald.askers.values()];
    const isIn = ({ site, node }: Contact) => siteWithNode(membership, node)?.name === site;
    const [members, others] = [askers.filter(isIn), askers.filter((asker) => !isIn(asker))];
    if (members.length > 0) dispatches.push({ to: members, notice });
    if (others.length > 0) dispatches.push({ to: others, notice, version: FIRST_VERSION });
    herald.askers.clear();
    return dispatches;
  }

  get #identity(): Identity {
    return this.identity.current;
  }

  #hear(frame: PeerFrame, heard: Heard<Notice>, isStranger: boolean): void {
    const { site, node } = this.#identity;
    const { nodesSeen, sitesSeen, membership } = heard.content;
    if (!this.#heeds(frame, heard.content)) {
      if (membership.branch < this.#site.membership.branch) this.herald.ask(heard.from);
      return;
    }
    this.herald.hearNotice(heard);
    // What members remember comes with their packets.
    if (isBlank(this.#identity) || !isStranger) return;
    const [ofNode, ofSite] = [nodesSeen[node.rank], sitesSeen[site.rank]];
    const isMate = frame.site === site.name && frame.siteSince === site.since;
    if (isMate && ofNode && !this.#lineage.confirms(ofNode)) this.herald.fate = FORGOTTEN;
    if (frame.site !== site.name && ofSite && !this.#site.lineage.confirms(ofSite)) this.doubt = ofSite;
  }

  #isOurs(id: Uint8Array): boolean {
    return Buffer.compare(id, this.#identity.id) === 0;
  }

  /** Sites that are out may have gone on deciding among themselves, and nothing that they say counts. */
  #heeds({ cluster: id, site, siteSince = 0 }: PeerFrame, notice: Notice): boolean {
    if (isBlank(this.#identity)) return true;
    const { membership, wan } = this.#site;
    if (!this.#isOurs(id)) {
      this.herald.fate ??= this.#misfounded(notice);
      return false;
    }
    const { fingerprint } = this.#identity;
    if (fingerprint && notice.membership.fingerprint !== fingerprint) return false;
    const rank = rankOf(membership.sites, site);
    const seat = membership.sites.seats[rank];
    if (notice.membership.branch < membership.branch || wan.electorate.excludes(rank)) return false;
    return !seat || seat.since < siteSince || (seat.since === siteSince && isMember(seat));
  }

  /** A node that was founded from another file gives way to a working cluster that names it, while it has no entry. */
  #misfounded({ cluster, membership: theirs, lastIndex }: Notice): Fate | undefined {
    const { site, node } = this.#identity;
    const { membership, nodes, merger } = this.#site;
    const roster = nodesOf(theirs, site.name);
    if (cluster !== this.#identity.cluster || !roster || !memberNamed(roster, node.name)) return undefined;
    if (!isMember(at(theirs.sites.seats, rankOf(theirs.sites, site.name)))) return undefined;
    const isNew = merger.lastIndex + membership.sites.epoch + nodes.epoch === 0;
    const hasHistory = lastIndex + theirs.sites.epoch + roster.epoch > 0;
    return isNew && hasHistory
      ? { kind: "superseded", why: "it was founded anew for a cluster that exists" }
      : undefined;
  }
}

function signatureOf({ id, site, node, fingerprint }: Identity): Uint8Array {
  const sender = { cluster: id, site: site.name, node: node.name, siteSince: site.since, nodeSince: node.since };
  return codecs.peerFrame.encode({ ...sender, knows: NEWEST_VERSION, fingerprint });
}
