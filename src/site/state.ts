import { createHash } from "node:crypto";
import { assert, at } from "../common/assert.js";
import {
  adopt,
  amended,
  compareSites,
  epochOf,
  holds,
  isMember,
  type Membership,
  memberNamed,
  type Roster,
  rankOf,
  type Seat,
  siteWithNode,
  succeeding,
  type Tenure,
  votes,
  withNodes,
} from "../membership/roster.js";
import { rulesOf, upgradedTo, versionOf } from "../membership/rules.js";
import type { Epoch, Slot } from "../mencius/epoch.js";
import type { Lane } from "../mencius/lane.js";
import { type Decision, Member } from "../mencius/member.js";
import { type Value, weight } from "../mencius/span.js";
import { Lineage } from "../peers/lineage.js";
import { type Commit, type Cut, Merger } from "../stream/merger.js";
import { codecs } from "../transport/codecs.js";
import type { Leap, LeaseTerms, NodesOf, SiteBatch, Speakership } from "./batch.js";
import { type AddressedReceipt, Outcome } from "./requests.js";
import { Sessions } from "./sessions.js";
import type { SiteSummary, StoredSite } from "./stored.js";

/** The site clock leaps when a site wakes or rejoins, and a wall clock may too. Neither must expire clients. */
const MAX_AGE_STEP_US = 1_000_000;
const MAX_FORKS = 32;

export interface PassedBarrier {
  readonly barrier: number;
  /** The stream up to here holds every write that was acknowledged before the barrier was raised. */
  readonly index: number;
}

/**
 * A site as a pure function of its site log: its members, its speaker, its clients, its member of the WAN
 * group, and the stream. Every node of the site computes the same one.
 */
export class SiteState {
  membership: Membership;
  speaker: Speakership;
  /** The site clock, whose microseconds are the rounds of the WAN group. It never goes back. */
  clockUs: number;
  /** How far ahead of that clock the site ticks. */
  leadUs: number;
  /** See `SkipLease`. */
  lease: LeaseTerms | undefined;
  nextBatch: number;
  readonly wan: Member;
  readonly merger: Merger;
  readonly sessions: Sessions;
  readonly lineage: Lineage;
  /** Another site remembers more of this one than its log holds. */
  hasForgotten = false;

  /** Outputs, for the caller to drain. */
  readonly receipts: AddressedReceipt[] = [];
  readonly commits: Commit[] = [];
  readonly barriers: PassedBarrier[] = [];
  readonly tickets: number[] = [];
  leap: Cut | undefined;
  mergedBytes = { entries: 0, empty: 0 };

  readonly #tenure: Tenure;
  /** Logged time, by which sessions expire. */
  #ageUs: number;
  #timeMs: number;
  /** By batch. Only the node that raised a barrier cares, and only in this life, so these are not saved. */
  readonly #barriers = new Map<number, readonly number[]>();

  constructor(tenure: Tenure, stored: StoredSite, cacheBytes: number) {
    const { summary } = stored;
    const { membership } = summary;
    this.membership = membership;
    this.speaker = summary.speaker;
    this.clockUs = summary.clockUs;
    this.wan = new Member(
      { self: tenure.rank, epoch: wanEpochOf(membership), cacheBytes },
      { state: summary.wan, cursor: summary.wanCursor, values: stored.wanValues },
    );
    this.merger = new Merger(summary.merger, stored.early);
    this.sessions = new Sessions(stored.sessions, summary.expiredThrough, rulesOf(membership));
    this.lineage = new Lineage(summary.lineage);
    this.#tenure = tenure;
    this.leadUs = summary.leadUs;
    this.lease = summary.lease;
    this.#timeMs = summary.timeMs;
    this.#ageUs = summary.ageUs;
    this.nextBatch = summary.nextBatch;
  }

  get nodes(): Roster {
    return at(this.membership.nodes, this.wan.self);
  }

  get seat(): Seat {
    return at(this.membership.sites.seats, this.wan.self);
  }

  /** Whether this incarnation of the site is a member. Once it is not, its stream ends. */
  get isSeated(): boolean {
    return holds(this.membership.sites, this.#tenure);
  }

  get takesRequests(): boolean {
    return this.seat.role === "voter" && this.isSeated;
  }

  /** The weight of this site's batches that are in the site log and not yet in the stream. */
  get backlogBytes(): number {
    return this.wan.own.heldBytes + this.merger.earlyBytes(this.wan.self);
  }

  /** Applies the value at `position` of the site log, which came from `slot`. */
  apply(batch: SiteBatch, position: number, slot: Slot): void {
    const { wan, lineage } = this;
    const stepUs = Math.min(batch.clockUs - this.clockUs, 1000 * (batch.timeMs - this.#timeMs), MAX_AGE_STEP_US);
    this.#ageUs += Math.max(stepUs, 0);
    this.#timeMs = batch.timeMs;
    this.sessions.advance(position, Math.floor(this.#ageUs / 1000), rulesOf(this.membership));
    this.clockUs = Math.max(this.clockUs, batch.clockUs);
    if (batch.life && !lineage.hasLived(batch.life)) lineage.begin(batch.life);
    lineage.advance(position);
    if (batch.doubt && !lineage.confirms(batch.doubt)) this.hasForgotten = true;
    if (batch.claim?.term === this.speaker.term + 1 && this.#maySpeak(batch.claim.node)) this.speaker = batch.claim;
    if (batch.nodes && this.#mayChangeTo(batch.nodes)) this.#changeNodes(succeeding(this.nodes, batch.nodes, slot));
    for (const news of batch.abroad ?? []) this.#hearOf(news);
    if (!this.isSeated) return;

    const { nextBatch } = this;
    this.leadUs = batch.lead?.leadUs ?? this.leadUs;
    this.#replaceLease(batch.lease);
    if (batch.tick) wan.skipTo(this.clockUs + this.leadUs);
    if (batch.leap) this.#leap(batch.leap);
    if (batch.fence?.epoch === wan.epoch.number) wan.fence(batch.fence.sites);
    if (batch.sites) this.#raiseStopSign(batch.sites);
    this.#admit(batch);
    if (batch.lead && this.nextBatch === nextBatch) wan.skipTo(batch.lead.restUntil);
    for (const { site, messages, stamp } of batch.remote) {
      if (stamp) lineage.remember(site, stamp);
      for (const message of messages) wan.receive(site, message);
    }
    for (const { lane, to } of batch.revocations) if (wan.electorate.mayRevoke(lane)) wan.revoke(lane, to);
    this.#merge();

    // A site that wakes or returns suggests far ahead. Clocks follow, or ticks would have no effect.
    this.clockUs = Math.max(this.clockUs, wan.horizon - this.leadUs);
  }

  /** The survivors of a disaster may have decided otherwise than a donor that is lost. */
  mayLeapTo({ membership, donor, rounds }: Leap): boolean {
    const { electorate } = this.wan;
    const rank = rankOf(this.membership.sites, donor);
    const isEvicting = electorate.fenced.length + electorate.ignored.length > 0 && !this.#endsEviction(membership);
    // A site that this one has not heard of may have been admitted by the lost ones.
    const isSuspect = isEvicting && electorate.epoch.fencesLapse && !electorate.survivors.includes(rank);
    // A later epoch starts after all that this site has delivered, unless the others have gone on without it.
    const isPassed = (lane: Lane, place: number) => (rounds[place] ?? 0) < lane.undelivered;
    const hasDiverged = membership.sites.epoch > electorate.epoch.number && this.wan.lanes.some(isPassed);
    if (electorate.excludes(rank) || isSuspect || hasDiverged) return false;
    return compareSites(membership, this.membership) >= 0 && holds(membership.sites, this.#tenure);
  }

  save(): SiteSummary {
    return {
      speaker: this.speaker,
      clockUs: this.clockUs,
      leadUs: this.leadUs,
      lease: this.lease,
      timeMs: this.#timeMs,
      ageUs: this.#ageUs,
      expiredThrough: this.sessions.expiredThrough,
      nextBatch: this.nextBatch,
      wan: this.wan.save(),
      wanCursor: this.wan.cursor(),
      merger: this.merger.save(),
      membership: this.membership,
      lineage: this.lineage.save(),
    };
  }

  /** Only the holder knows how far it has announced. This comes before all that could suggest a value. */
  #replaceLease(next: LeaseTerms | undefined): void {
    const last = this.lease;
    if (last) this.wan.skipTo(next?.holder === last.holder ? next.from : last.to);
    this.lease = next;
  }

  #endsEviction({ branch }: Membership): boolean {
    return branch > this.membership.branch;
  }

  #maySpeak(node: number): boolean {
    return this.nodes.seats[node]?.role === "voter";
  }

  #mayChangeTo(next: Roster): boolean {
    if (next.epoch !== this.nodes.epoch + 1) return false;
    const isTaken = ({ name }: Seat) => !memberNamed(this.nodes, name) && siteWithNode(this.membership, name);
    return !rulesOf(this.membership).refusesTakenNames || !next.seats.filter(isMember).some(isTaken);
  }

  #changeNodes(nodes: Roster): void {
    this.membership = withNodes(this.membership, this.wan.self, nodes);
    const { node, term } = this.speaker;
    if (!this.#maySpeak(node)) this.speaker = { node: nodes.seats.findIndex(votes), term: term + 1, cause: "removed" };
  }

  #hearOf({ site, since, nodes }: NodesOf): void {
    const { membership } = this;
    if (membership.sites.seats[site]?.since !== since || nodes.epoch <= at(membership.nodes, site).epoch) return;
    this.membership = withNodes(membership, site, nodes);
  }

  /** One at a time, so that they do not pile up while the stream stands still. */
  #raiseStopSign(stopSign: Membership): void {
    const { wan } = this;
    if (!wan.isVoter || stopSign.sites.epoch !== wan.epoch.number + 1) return;
    if (wan.own.held.some(({ data }) => codecs.streamBatch.decode(data).stopSign)) return;
    const blank = { sequence: 0, timeMs: 0, count: 0, entries: new Uint8Array(), tagged: false };
    wan.suggest(codecs.streamBatch.encode({ ...blank, stopSign }));
  }

  /** Returns this site's batches that are void. */
  #enter(membership: Membership, rounds: readonly number[]): Value[] {
    const { wan } = this;
    this.membership = adopt(this.membership, membership, wan.self);
    const early = this.merger.enter(rounds.length, wan.self);
    return [...early, ...wan.enter(wanEpochOf(membership), rounds)];
  }

  #suggestAgain(values: readonly Value[], fromSequence: number): void {
    for (const { data } of this.isSeated ? values : []) {
      const { sequence, stopSign } = codecs.streamBatch.decode(data);
      if (!stopSign && sequence >= fromSequence) this.wan.suggest(data);
    }
  }

  #leap(cut: Leap): void {
    const { wan } = this;
    const epochs = cut.membership.sites.epoch - wan.epoch.number;
    if (!this.mayLeapTo(cut) || (epochs === 0 && !this.merger.leap(cut))) return;
    const passed = wan.leap(cut.rounds);
    if (epochs > 0) {
      // Those that joined after an eviction had ended owe nothing to the lost sites.
      const heeded = [...cut.rounds.keys()].filter((rank) => !wan.electorate.excludes(rank));
      const endsEviction = this.#endsEviction(cut.membership);
      for (const value of this.#enter(cut.membership, cut.rounds)) passed.push(value);
      if (endsEviction) wan.electorate.heedAgain(heeded);
      assert(this.merger.leap(cut), "a later epoch is further on");
    }
    this.#takeFingerprint(cut.membership.fingerprint);
    const next = at(cut.next, wan.self);
    this.#suggestAgain(passed, next);
    for (const receipt of this.sessions.leap(next)) this.receipts.push(receipt);
    for (const batch of this.#barriers.keys()) if (batch < next) this.#pass(batch, cut.lastIndex);
    this.leap = cut;
  }

  #pass(batch: number, index: number): void {
    for (const barrier of this.#barriers.get(batch) ?? []) this.barriers.push({ barrier, index });
    this.#barriers.delete(batch);
  }

  #admit({ requests, timeMs, barrier, tickets = [] }: SiteBatch): void {
    const barriers = barrier ? [barrier] : [];
    for (const ticket of tickets) {
      this.tickets.push(ticket.id);
      if (ticket.barrier) barriers.push(ticket.barrier);
    }
    // Requests that a leaving site passes over are repeated until they time out.
    if (requests.length + barriers.length === 0 || !this.takesRequests) return;
    const admitted: Uint8Array[] = [];
    let count = 0;
    let tagged = false;
    for (const request of requests) {
      const known = this.sessions.lookUp(request);
      if (known === "new") {
        const receipt = this.sessions.take(request, this.nextBatch, count);
        this.receipts.push(receipt);
        if (receipt.outcome !== Outcome.logged) continue;
        admitted.push(request.entries);
        count += request.count;
        tagged ||= request.tagged ?? false;
      } else if (known !== "stale") {
        this.receipts.push(known);
      }
    }
    this.sessions.expire();
    if (admitted.length + barriers.length === 0) return;
    if (barriers.length > 0) this.#barriers.set(this.nextBatch, barriers);
    // Encoded lists concatenate, so entries pass through every node unparsed.
    const entries = admitted.length === 1 ? at(admitted, 0) : Buffer.concat(admitted);
    this.wan.suggest(codecs.streamBatch.encode({ sequence: this.nextBatch++, timeMs, count, entries, tagged }));
  }

  #stop(next: Membership, slot: Decision): void {
    if (next.sites.epoch !== this.wan.epoch.number + 1) return;
    const sites = succeeding(this.membership.sites, next.sites, slot);
    const fork = next.branch > this.membership.branch ? [{ branch: next.branch, index: this.merger.lastIndex }] : [];
    const forks = [...this.membership.forks, ...fork].slice(-MAX_FORKS);
    const rounds = sites.seats.map(() => slot.round + 1);
    const { fingerprint } = this.membership;
    const upgrades = upgradedTo(versionOf(next), this.membership.upgrades, this.merger.lastIndex);
    this.#suggestAgain(this.#enter(amended(next, { sites, forks, upgrades, fingerprint }), rounds), 0);
  }

  #takeFingerprint(fingerprint: number): void {
    if (fingerprint && !this.membership.fingerprint) this.membership = amended(this.membership, { fingerprint });
  }

  #merge(): void {
    for (let decision = this.wan.deliver(); decision; decision = this.wan.deliver()) {
      const batch = codecs.streamBatch.decode(decision.data);
      const isApart = batch.count === 0 && rulesOf(this.membership).trimsEmptyBatches;
      this.mergedBytes[isApart ? "empty" : "entries"] += weight(decision);
      if (batch.stopSign) this.#stop(batch.stopSign, decision);
      if (!this.membership.fingerprint && rulesOf(this.membership).hasFingerprint)
        this.#takeFingerprint(fingerprintOf(decision, this.merger.hash));
      if (!this.isSeated) return;
      for (const commit of batch.stopSign ? [] : this.merger.push(decision, batch)) {
        if (commit.count > 0) this.commits.push(commit);
        if (commit.site !== this.wan.self) continue;
        this.#pass(commit.batch.sequence, commit.index - 1);
        for (const receipt of this.sessions.merged(commit.batch.sequence, commit.index)) this.receipts.push(receipt);
      }
    }
  }
}

function wanEpochOf(membership: Membership): Epoch {
  return epochOf(membership.sites, membership.commit, rulesOf(membership).fencesLapse);
}

/** The round counts microseconds of a site's life, and a batch holds the time of day, so no two clusters share this. */
function fingerprintOf({ round, data }: Value, streamHash: Uint8Array): number {
  return createHash("sha256").update(`${round}:`).update(streamHash).update(data).digest().readUIntBE(0, 6) + 1;
}
