import { Heap, type HeapItem } from "../common/heap.js";
import type { LeaseRecord, Overdue } from "./messages.js";

const MAX_CREDIT_MS = 500;
const NOBODY: readonly string[] = [];

/** In its first half, `dueMs` is when that half ends. In its second, it is the reading of its `LiveClock` at the end. */
interface Watched extends HeapItem {
  readonly id: number;
  readonly ttlMs: number;
  readonly renewals: number;
  /** The nodes whose report the store holds. */
  overdueFor: readonly string[];
  clock: LiveClock | undefined;
}

/** Counts the time in which the cluster was seen to work, for the leases that are in their second half. */
interface LiveClock {
  liveMs: number;
  readonly leases: Heap<Watched>;
}

/** A node, as its reports describe it. */
export type Witness = Pick<Overdue, "node" | "alone">;

/**
 * One node's opinion of which leases have run out. The second half of a lease counts only while barriers get
 * through, so a stall, in which renewals cannot get through either, uses up almost none of it.
 *
 * Leases are ordered by time, so a check costs nothing for those that are not due.
 */
export class LeaseWatch {
  readonly #leases = new Map<number, Watched>();
  #firstHalf = new Heap<Watched>();
  /** By the most that one barrier counts for, which is one of a few hundred values. */
  readonly #secondHalf = new Map<number, LiveClock>();
  /** The leases that have run out, by whether the store holds the report of `#witness`. */
  readonly #unreported = new Set<Watched>();
  readonly #reported = new Set<Watched>();
  #witness: Witness = { node: "" };

  observe(id: number, lease: LeaseRecord | undefined, nowMs: number): void {
    const known = this.#leases.get(id);
    if (known && known.renewals === lease?.renewals) {
      known.overdueFor = lease.overdueFor;
      if (!this.#needsReport(known) && this.#unreported.delete(known)) this.#reported.add(known);
      return;
    }
    if (known) this.#unschedule(known);
    if (!lease) {
      this.#leases.delete(id);
      return;
    }
    const { ttlMs, renewals } = lease;
    const overdueFor = lease.overdueFor.length > 0 ? lease.overdueFor : NOBODY;
    const watched = { id, ttlMs, renewals, overdueFor, clock: undefined, dueMs: nowMs + ttlMs / 2, place: 0 };
    this.#leases.set(id, watched);
    this.#firstHalf.add(watched);
  }

  /** How many leases have this node's report in the store, and wait for another's. */
  get reportedCount(): number {
    return this.#reported.size;
  }

  get isEmpty(): boolean {
    return this.#leases.size === 0;
  }

  clear(): void {
    this.#firstHalf = new Heap();
    for (const each of [this.#leases, this.#secondHalf, this.#unreported, this.#reported]) each.clear();
  }

  /** How long the lease has left if the cluster keeps working. */
  remainingMs(id: number, nowMs: number): number {
    const lease = this.#leases.get(id);
    if (!lease) return 0;
    if (lease.clock) return Math.max(lease.dueMs - lease.clock.liveMs, 0);
    return Math.max(lease.dueMs - nowMs, 0) + lease.ttlMs / 2;
  }

  /** Whether some lease is past its first half, and may need this witness's report. */
  isAnyLate(witness: Witness, nowMs: number): boolean {
    this.#become(witness);
    const isHalfOver = (this.#firstHalf.first?.dueMs ?? Infinity) <= nowMs;
    return isHalfOver || this.#unreported.size > 0 || [...this.#secondHalf.values()].some(({ leases }) => leases.first);
  }

  /** Notes that a barrier got through between these two times. */
  credit(fromMs: number, toMs: number): void {
    for (const [maxCreditMs, clock] of this.#secondHalf) clock.liveMs += Math.min(toMs - fromMs, maxCreditMs);
    for (const lease of this.#firstHalf.takeDue(toMs)) {
      const maxCreditMs = Math.min(Math.floor(lease.ttlMs / 8), MAX_CREDIT_MS);
      const creditMs = Math.min(toMs - Math.max(fromMs, lease.dueMs), maxCreditMs);
      lease.clock = this.#secondHalf.get(maxCreditMs) ?? { liveMs: 0, leases: new Heap() };
      lease.dueMs = lease.clock.liveMs + lease.ttlMs / 2 - creditMs;
      lease.clock.leases.add(lease);
      this.#secondHalf.set(maxCreditMs, lease.clock);
    }
    for (const { liveMs, leases } of this.#secondHalf.values()) {
      for (const lease of leases.takeDue(liveMs)) this.#fileOverdue(lease);
    }
  }

  /** The leases that this witness should report next. */
  overdue(witness: Witness, limit: number): Overdue["leases"] {
    this.#become(witness);
    const overdue = [];
    for (const { id, renewals } of this.#unreported) if (overdue.push({ id, renewals }) === limit) break;
    return overdue;
  }

  #unschedule(lease: Watched): void {
    if ((lease.clock?.leases ?? this.#firstHalf).delete(lease)) return;
    this.#unreported.delete(lease);
    this.#reported.delete(lease);
  }

  /** A change of the cluster's members can make earlier reports insufficient. */
  #become(witness: Witness): void {
    if (witness.node === this.#witness.node && witness.alone === this.#witness.alone) return;
    this.#witness = witness;
    const overdue = [...this.#reported, ...this.#unreported];
    this.#reported.clear();
    this.#unreported.clear();
    for (const lease of overdue) this.#fileOverdue(lease);
  }

  #fileOverdue(lease: Watched): void {
    (this.#needsReport(lease) ? this.#unreported : this.#reported).add(lease);
  }

  /** Only the store says whether a report counted: one may be lost, or lack a second witness that has since left. */
  #needsReport({ overdueFor }: Watched): boolean {
    return this.#witness.alone || !overdueFor.includes(this.#witness.node);
  }
}
