import { at } from "../common/assert.js";
import { times } from "../common/collections.js";
import { type Cursor, type Decision, foundingMember, Member, type MemberState } from "../mencius/member.js";
import { type Value, weight } from "../mencius/span.js";
import { type Commit, type Cut, Merger, type MergerState } from "../stream/merger.js";
import { codecs } from "../transport/codecs.js";
import type { SiteBatch, Speakership } from "./batch.js";
import type { Charter } from "./charter.js";
import { type AddressedReceipt, Outcome } from "./requests.js";
import { type Session, Sessions } from "./sessions.js";

/** The site clock leaps when a site rejoins. A leap must not expire its clients. */
const MAX_AGE_STEP_US = 1_000_000;

/** The small part of a site's state. Sessions and values are stored one by one. */
export interface SiteSummary {
  readonly speaker: Speakership;
  readonly clockUs: number;
  readonly ageUs: number;
  readonly expiredThrough: number;
  readonly nextBatch: number;
  readonly wan: MemberState;
  readonly wanCursor: Cursor;
  readonly merger: MergerState;
}

export interface StoredSite {
  readonly summary: SiteSummary;
  readonly sessions: readonly Session[];
  readonly wanValues: readonly (readonly Value[])[];
  readonly early: readonly Decision[];
}

export interface PassedBarrier {
  readonly barrier: number;
  /** The stream up to here holds every write that was acknowledged before the barrier was raised. */
  readonly index: number;
}

export function foundingSite(sites: number): StoredSite {
  const { state: wan, cursor: wanCursor, values: wanValues } = foundingMember(sites);
  const merger = { lastIndex: 0, hash: new Uint8Array(), next: times(sites, () => 0), early: [] };
  const counters = { clockUs: 0, ageUs: 0, expiredThrough: 0, nextBatch: 0 };
  const summary = { speaker: { node: 0, term: 0 }, ...counters, wan, wanCursor, merger };
  return { summary, sessions: [], wanValues, early: [] };
}

/**
 * A site as a pure function of its site log: its speaker, its clients, its member of the WAN group, and the
 * stream. Every node of the site computes the same one.
 */
export class SiteState {
  speaker: Speakership;
  /** The site clock, whose microseconds are the rounds of the WAN group. It never goes back. */
  clockUs: number;
  readonly wan: Member;
  readonly merger: Merger;
  readonly sessions: Sessions;

  /** Outputs, for the caller to drain. */
  readonly receipts: AddressedReceipt[] = [];
  readonly commits: Commit[] = [];
  readonly barriers: PassedBarrier[] = [];
  leap: Cut | undefined;
  mergedBytes = 0;

  /** Logged time, by which sessions expire. */
  #ageUs: number;
  #nextBatch: number;
  /** By batch. Only the node that raised a barrier cares, and only in this life, so these are not saved. */
  readonly #barriers = new Map<number, number>();

  constructor(charter: Charter, site: number, stored: StoredSite, cacheBytes: number) {
    const { summary } = stored;
    this.speaker = summary.speaker;
    this.clockUs = summary.clockUs;
    this.wan = new Member(
      { self: site, size: charter.sites.length, commit: charter.commit, cacheBytes },
      { state: summary.wan, cursor: summary.wanCursor, values: stored.wanValues },
    );
    this.merger = new Merger(summary.merger, stored.early);
    this.sessions = new Sessions(stored.sessions, summary.expiredThrough);
    this.#ageUs = summary.ageUs;
    this.#nextBatch = summary.nextBatch;
  }

  /** The weight of this site's batches that are in the site log and not yet in the stream. */
  get backlogBytes(): number {
    return this.wan.own.heldBytes + this.merger.earlyBytes(this.wan.self);
  }

  /** Applies the value at `position` of the site log. */
  apply(batch: SiteBatch, position: number): void {
    this.#ageUs += Math.min(Math.max(batch.clockUs - this.clockUs, 0), MAX_AGE_STEP_US);
    this.clockUs = Math.max(this.clockUs, batch.clockUs);
    if (batch.claim?.term === this.speaker.term + 1) this.speaker = batch.claim;
    if (batch.tick) this.wan.skipTo(this.clockUs);

    if (batch.leap) this.#leap(batch.leap);
    this.#admit(batch, position);
    for (const { site, messages } of batch.remote) for (const message of messages) this.wan.receive(site, message);
    if (this.wan.mayRevoke) for (const { lane, to } of batch.revocations) this.wan.revoke(lane, to);
    this.#merge();

    // A site that returns suggests beyond its revoked range. Clocks follow, or ticks would have no effect.
    this.clockUs = Math.max(this.clockUs, this.wan.horizon);
  }

  save(): SiteSummary {
    return {
      speaker: this.speaker,
      clockUs: this.clockUs,
      ageUs: this.#ageUs,
      expiredThrough: this.sessions.expiredThrough,
      nextBatch: this.#nextBatch,
      wan: this.wan.save(),
      wanCursor: this.wan.cursor(),
      merger: this.merger.save(),
    };
  }

  #leap(cut: Cut): void {
    if (!this.merger.leap(cut)) return;
    const next = at(cut.next, this.wan.self);
    for (const { data } of this.wan.leap(cut.rounds)) {
      if (codecs.streamBatch.decode(data).sequence >= next) this.wan.suggest(data);
    }
    for (const receipt of this.sessions.leap(next)) this.receipts.push(receipt);
    for (const batch of this.#barriers.keys()) if (batch < next) this.#pass(batch, cut.lastIndex);
    this.leap = cut;
  }

  #pass(batch: number, index: number): void {
    const barrier = this.#barriers.get(batch);
    if (barrier) this.barriers.push({ barrier, index });
    this.#barriers.delete(batch);
  }

  #admit({ requests, timeMs, barrier }: SiteBatch, position: number): void {
    if (requests.length === 0 && !barrier) return;
    const ageMs = Math.floor(this.#ageUs / 1000);
    const admitted: Uint8Array[] = [];
    let count = 0;
    let tagged = false;
    for (const request of requests) {
      const known = this.sessions.lookUp(request);
      if (known === "new") {
        const receipt = this.sessions.take(request, { position, timeMs: ageMs, batch: this.#nextBatch, offset: count });
        this.receipts.push(receipt);
        if (receipt.outcome !== Outcome.logged) continue;
        admitted.push(request.entries);
        count += request.count;
        tagged ||= request.tagged ?? false;
      } else if (known !== "stale") {
        this.receipts.push(known);
      }
    }
    this.sessions.expire(ageMs);
    if (admitted.length === 0 && !barrier) return;
    if (barrier) this.#barriers.set(this.#nextBatch, barrier);
    // Encoded lists concatenate, so entries pass through every node unparsed.
    const entries = admitted.length === 1 ? at(admitted, 0) : Buffer.concat(admitted);
    this.wan.suggest(codecs.streamBatch.encode({ sequence: this.#nextBatch++, timeMs, count, entries, tagged }));
  }

  #merge(): void {
    for (let decision = this.wan.deliver(); decision; decision = this.wan.deliver()) {
      this.mergedBytes += weight(decision);
      for (const commit of this.merger.push(decision)) {
        if (commit.count > 0) this.commits.push(commit);
        if (commit.site !== this.wan.self) continue;
        this.#pass(commit.batch.sequence, commit.index - 1);
        for (const receipt of this.sessions.merged(commit.batch.sequence, commit.index)) this.receipts.push(receipt);
      }
    }
  }
}
