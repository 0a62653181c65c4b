import { at } from "../common/assert.js";
import { eraOf, type Identity } from "../membership/charter.js";
import { FORGOTTEN } from "../membership/herald.js";
import { epochOf, holds, memberNamed, nodesOf } from "../membership/roster.js";
import { versionOf } from "../membership/rules.js";
import { Warden } from "../membership/warden.js";
import { Member } from "../mencius/member.js";
import { weight } from "../mencius/span.js";
import { Holdup } from "../peers/holdup.js";
import { Lineage } from "../peers/lineage.js";
import { type Outgoing, Peers } from "../peers/peers.js";
import { Vetting } from "../peers/vetting.js";
import { Barriers } from "../site/barriers.js";
import type { Cause } from "../site/batch.js";
import { Election } from "../site/election.js";
import { Intake } from "../site/intake.js";
import { Readiness } from "../site/readiness.js";
import { SiteState } from "../site/state.js";
import { Journal } from "../storage/journal.js";
import type { StoredNode } from "../storage/store.js";
import { codecs } from "../transport/codecs.js";
import type { Contact, Dispatch, Level } from "../transport/peer-frame.js";
import { Gateway } from "../wan/gateway.js";
import { SkipLease } from "../wan/skip-lease.js";
import { Envoy } from "./envoy.js";
import { Forwarder } from "./forwarder.js";
import { Proposer } from "./proposer.js";
import { Reporter } from "./reporter.js";
import type { Settings } from "./settings.js";
import { Survey } from "./survey.js";
import type { Parcel, Turn } from "./turn.js";
import { TwinWatch } from "./twin-watch.js";

export interface ReplicaOptions extends Settings {
  /** The nodes that the configuration file names. */
  readonly inFile: readonly Contact[];
  /** A random number below 2^48, new at each start. */
  readonly life: number;
}

/** All of one node's protocol, at both levels, with no I/O and no clock. `Driver` runs it. */
export class Replica {
  /** `identity.id`, as clients see it. */
  readonly clusterId: string;
  readonly era: number;
  readonly lan: Member;
  readonly site: SiteState;
  readonly peers: Peers;
  readonly envoy: Envoy;
  readonly gateway: Gateway;
  readonly election: Election;
  readonly intake: Intake;
  readonly proposer: Proposer;
  readonly forwarder: Forwarder;
  readonly holdups: Readonly<Record<Level, Holdup>>;
  readonly survey = new Survey(this);
  readonly barriers: Barriers;
  readonly journal: Journal;
  readonly reporter = new Reporter(this);
  readonly twins = new TwinWatch(this);

  readonly #settings: Settings;
  readonly #readiness: Readiness;
  readonly #warden: Warden;
  #waryUntilMs: number;
  #givesUpAtMs: number | undefined;
  /** Without a majority of its site, a node never hears what the other sites make of it. */
  readonly #readableAtMs: number;
  #phase: "running" | "leaving" | "left" = "running";

  constructor(options: ReplicaOptions, stored: StoredNode, nowMs: number) {
    const { life, windowBytes, cacheBytes, cautionMs } = options;
    const { identity } = stored;
    const lan = {
      ...options.lan,
      life,
      windowBytes,
      revokeAheadRounds: options.lanRevokeAheadRounds,
      heedsSilence: true,
    };
    const wan = { ...options, ...options.wan, revokeAheadRounds: options.wanRevokeAheadRounds, heedsSilence: false };
    const lineage = new Lineage(stored.lineage);
    lineage.begin(life);
    this.clusterId = Buffer.from(identity.id).toString("base64url");
    this.era = eraOf(identity);
    this.site = new SiteState(identity.site, stored.site, cacheBytes);
    this.lan = new Member(
      { self: identity.node.rank, epoch: epochOf(this.site.nodes, "majority"), cacheBytes },
      stored.lan,
    );
    this.lan.mustSync = true;
    this.peers = new Peers(this.lan, new Vetting(this.lan, lineage, lineage, nowMs + cautionMs), lan, nowMs);
    this.envoy = new Envoy(identity, lineage, this.site, options.inFile, life, nowMs);
    // A deputy has to be able to tick in the speaker's place at any moment.
    const lease = new SkipLease(this.site, this.lan, life, options.tickMs !== undefined && !options.hasDeputy);
    this.gateway = new Gateway(this.site, this.envoy.contacts, { ...wan, lease, cautionMs: 2 * cautionMs }, nowMs);
    this.election = new Election(this.peers.view, identity.site.rank, this.site.speaker.term, options);
    this.intake = new Intake(this.site, this.era, options.backlogBytes);
    this.proposer = new Proposer(this, options, life);
    this.forwarder = new Forwarder(this, life);
    this.holdups = { lan: new Holdup(this.lan), wan: new Holdup(this.site.wan) };
    this.barriers = new Barriers(life);
    const peersAt = (level: Level) => (level === "lan" ? this.peers : this.gateway.speaker?.peers);
    const isNeeded = (level: Level, rounds: readonly number[]) => peersAt(level)?.needs(rounds) ?? false;
    this.journal = new Journal(
      { identity: this.envoy.identity, lan: this.lan, lineage, site: this.site, isNeeded },
      stored.retained,
      options,
    );
    this.#settings = options;
    // A copy from when the cluster was smaller may be a quorum by itself, so those that only the file names get their say.
    const isStranger = ({ site, node }: Contact) =>
      !memberNamed(nodesOf(this.site.membership, site) ?? this.site.nodes, node);
    const waryMs = identity.isEvicted ? Infinity : cautionMs;
    this.#waryUntilMs = identity.isEvicted || options.inFile.some(isStranger) ? nowMs + waryMs : 0;
    this.#readableAtMs = nowMs + 3 * cautionMs;
    this.#readiness = new Readiness(this.peers.view);
    this.#warden = new Warden(this.site, this.envoy.herald.knocks, this.envoy.versions);
  }

  get identity(): Identity {
    return this.envoy.identity.current;
  }

  /** The node that this one takes for the deputy, if there is to be one. */
  get deputy(): number | undefined {
    return this.#settings.hasDeputy ? this.election.deputy(this.site.speaker.node) : undefined;
  }

  get heartbeatMs(): number {
    return this.#settings.lan.heartbeatMs;
  }

  get takesRequests(): boolean {
    return !this.envoy.doubt && this.gateway.isVouched && this.site.takesRequests;
  }

  /** Proposes, once, that `node` be the next speaker. */
  transferSpeaker(node: number, cause: Cause = "asked"): void {
    if (node !== this.site.speaker.node) this.proposer.claim = { node, term: this.site.speaker.term + 1, cause };
  }

  /** Starts a clean stop: hands over the speaker's job, and turns clients away. */
  leave(nowMs: number): void {
    if (this.#phase !== "running") return;
    this.#phase = "leaving";
    this.peers.pace.beatSoon(nowMs);
  }

  /** Acts on all input since the last turn. `nowMs` is monotonic, and `timeMs` is the wall clock. */
  turn(nowMs: number, timeMs: number): Turn {
    const { lan, site, peers, proposer } = this;
    if (peers.vetting.doubt) this.envoy.herald.fate = FORGOTTEN;
    for (const { lane, to } of peers.tick(lan.horizon, nowMs)) lan.revoke(lane, to);
    this.#apply(nowMs);
    const heralding = this.envoy.herald.tick(site.membership, nowMs);
    if (heralding) this.#checkMembership(nowMs);
    proposer.claim ??= this.election.tick(site.speaker, this.reporter.fitness(this.#phase !== "running", nowMs), nowMs);
    if (this.#phase === "leaving") this.#continueLeaving();
    const mayAct = this.#phase !== "left" && peers.vetting.isVouched(nowMs) && nowMs >= this.#waryUntilMs;
    this.forwarder.tick(mayAct && this.#phase === "running" && this.takesRequests, nowMs);
    const proposed = mayAct && proposer.propose(this.#phase === "running", nowMs, timeMs);
    if (proposed) this.#apply(nowMs);
    if (mayAct) proposer.skipAhead(nowMs);
    return this.#output(proposed, heralding, nowMs);
  }

  /** Frames that only show that the node is alive, and so need not wait for a write. */
  pulse(nowMs: number): Parcel[] {
    const inSite = this.peers.pulse(nowMs).map(this.#inSite);
    return [...inSite, ...this.gateway.pulse(nowMs)].map(this.#wrap);
  }

  /** Frames that pass requests to the speaker. They depend on no write either. */
  forwards(nowMs: number): Parcel[] {
    const parcels: Parcel[] = [];
    for (let next = this.forwarder.next(nowMs); next; next = this.forwarder.next(nowMs))
      parcels.push(this.#wrap({ to: this.#contactOf(next.to), forward: next.forward }));
    return parcels;
  }

  /** Whether this incarnation of the node is a member. Once it is not, its log ends. */
  get #isSeated(): boolean {
    return holds(this.site.nodes, this.identity.node);
  }

  #apply(nowMs: number): void {
    const { lan, site, peers } = this;
    for (let value = this.#isSeated && lan.deliver(); value; value = this.#isSeated && lan.deliver()) {
      const { round } = value;
      site.apply(codecs.siteBatch.decode(value.data), lan.position, value);
      if (value.lane !== lan.self) this.gateway.lease.noteOtherBatch(nowMs);
      this.journal.applied(weight(value), nowMs);
      this.election.traffic.add(weight(value), nowMs);
      if (site.nodes.epoch === lan.epoch.number) continue;
      const voided = lan.enter(
        epochOf(site.nodes, "majority"),
        site.nodes.seats.map(() => round + 1),
      );
      if (lan.isVoter) for (const { data } of voided) lan.suggest(data);
      peers.follow(nowMs);
    }
    if (site.hasForgotten) this.#giveUpSite(nowMs);
    const hasQuorum = lan.isVoter && peers.view.hasQuorum && peers.vetting.isVouched(nowMs) && !site.hasForgotten;
    // A lane that is revoked beyond every value has had none from its owner since.
    if (at(lan.lanes, site.speaker.node).contested > lan.horizon) this.gateway.deputy?.restraint?.cover(nowMs);
    if (this.gateway.tick(lan.self, this.deputy === lan.self, hasQuorum, nowMs)) peers.pace.beatSoon(nowMs);
  }

  /** The site's other nodes may need this one's vote to reach the same verdict, so it stays for a moment, and serves nothing. */
  #giveUpSite(nowMs: number): void {
    this.#waryUntilMs = Infinity;
    this.#givesUpAtMs ??= nowMs + 3 * this.#settings.lan.timeoutMs;
    if (nowMs >= this.#givesUpAtMs) this.envoy.herald.fate = FORGOTTEN;
  }

  #checkMembership(nowMs: number): void {
    const { peers, gateway, proposer } = this;
    const { herald, identity } = this.envoy;
    // What a twin's members say of this node is void, so this verdict comes before any other.
    herald.fate = this.twins.tick(nowMs) ?? herald.fate;
    if (herald.fate?.kind === "evicted") this.envoy.storeEviction();
    if (gateway.speaker) proposer.motion ??= this.#warden.tick(peers.view, gateway.speaker.peers.view, nowMs);
    if (proposer.motion?.sites) identity.require(versionOf(proposer.motion.sites));
  }

  #isReadable(nowMs: number): boolean {
    const isVouched = this.peers.vetting.isVouched(nowMs) && (this.gateway.isVouched || nowMs >= this.#readableAtMs);
    return isVouched && nowMs >= this.#waryUntilMs && !this.twins.isInDoubt && !this.envoy.herald.fate;
  }

  #continueLeaving(): void {
    if (this.lan.own.heldCount > 0 && this.peers.view.hasQuorum) return;
    const successor = this.gateway.speaker && this.election.successor();
    if (successor !== undefined) {
      this.transferSpeaker(successor, "stopped");
      return;
    }
    // Skipping as far as a revocation would go spares the others the wait for a time-out.
    this.lan.skipTo(this.lan.horizon + this.#settings.lanRevokeAheadRounds);
    this.#phase = "left";
  }

  #output(proposed: boolean, heralding: boolean, nowMs: number): Turn {
    const { lan, site, peers, gateway, journal, envoy } = this;
    const { fate, isRemoved } = envoy.herald;
    journal.stamp();
    const frames = fate ? [] : this.#dispatches(heralding, nowMs).map(this.#wrap);
    const reads: Turn["reads"][number][] = [];
    for (const read of peers.reads.splice(0)) reads.push({ ...read, level: "lan" });
    for (const speaker of [gateway.speaker, gateway.deputy]) {
      for (const read of speaker?.peers.reads.splice(0) ?? []) reads.push({ ...read, level: "wan" });
    }
    const commits = site.commits.splice(0);
    journal.committed(commits);
    this.holdups.lan.durationMs(nowMs);
    const left = this.#phase === "left";
    const { changes, checkpointed, trimmed, emptied } = journal.take(reads.length > 0 || left, nowMs);
    const isReadable = this.#isReadable(nowMs);
    const serving = this.#phase === "running" && isReadable && gateway.isVouched && site.takesRequests && !isRemoved;

    return {
      changes,
      checkpointed,
      trimmed,
      emptied,
      frames,
      receipts: this.intake.drain(),
      commits,
      reads,
      barriers: this.barriers.pass(site.barriers.splice(0)),
      head: { firstIndex: journal.firstIndex, lastIndex: site.merger.lastIndex, hash: site.merger.hash },
      position: lan.position,
      ready: this.#readiness.check(nowMs) && serving,
      isReadable,
      rules: this.identity.rules,
      left,
      fate,
      wakeAtMs: this.#wakeAtMs(proposed, nowMs),
    };
  }

  #dispatches(heralding: boolean, nowMs: number): Dispatch[] {
    const { peers, gateway } = this;
    const purpose = this.reporter.purpose(this.#settings.replacesSlow, nowMs);
    if (purpose === "search") peers.pace.stayBusy(nowMs);
    const report = (level: Level) => () => this.reporter.report(level, this.#phase !== "running", nowMs);
    const dispatches = [
      ...peers.flush(nowMs, report("lan")).map(this.#inSite),
      ...gateway.flush(report("wan"), nowMs),
      ...gateway.probe(purpose, (rank) => this.survey.of(rank).speaker, nowMs),
    ];
    if (!heralding) return dispatches;
    const standing = { hasQuorum: peers.view.hasQuorum, lan: peers.mesh, wan: gateway.speaker?.peers.mesh };
    if (this.envoy.versions.shouldAsk(this.site.membership, nowMs)) dispatches.push(gateway.probeAll(nowMs));
    return [...dispatches, ...this.envoy.knocksAndNotices(standing, nowMs)];
  }

  #wakeAtMs(proposed: boolean, nowMs: number): number {
    const { peers, gateway, proposer } = this;
    const { herald } = this.envoy;
    const canPropose = this.#phase === "running" && proposer.hasRoom && nowMs >= this.#waryUntilMs;
    const isKnocking = herald.isRemoved || !peers.view.hasQuorum || herald.askers.size > 0;
    let atMs = Math.min(peers.dueAtMs, isKnocking ? herald.dueAtMs : Infinity);
    for (const speaker of [gateway.speaker, gateway.deputy]) {
      if (speaker) atMs = Math.min(atMs, speaker.flushAtMs, canPropose ? speaker.dueAtMs : Infinity);
    }
    const hasMore = this.intake.hasRequests || this.barriers.isWanted;
    return canPropose && proposed && (hasMore || gateway.speaker?.isUrgent(nowMs)) ? 0 : atMs;
  }

  #contactOf(node: number): Contact[] {
    const contact = this.envoy.contacts.at(this.identity.site.rank, node);
    return contact ? [contact] : [];
  }

  readonly #inSite = ({ neighbour, beat, packet }: Outgoing): Dispatch => ({
    to: this.#contactOf(neighbour),
    beat,
    packet,
  });

  readonly #wrap = (dispatch: Dispatch): Parcel => ({
    to: dispatch.to,
    bytes: this.envoy.encode(dispatch, dispatch.version),
  });
}
