import type { LeaseRecord, Overdue } from "./messages.js";

const MAX_CREDIT_MS = 500;
const MAX_PER_REPORT = 1024;

interface Watched {
  readonly ttlMs: number;
  readonly renewals: number;
  readonly renewedAtMs: number;
  /** How long the cluster was seen to work, after half the time to live had passed. */
  liveMs: number;
  /** The nodes whose report the store holds. */
  overdueFor: readonly string[];
}

/** A node, as its reports describe it. */
export type Witness = Pick<Overdue, "node" | "alone">;

/**
 * One node's opinion of which leases have run out. The second half of a lease counts only while barriers get
 * through, so a stall, in which renewals cannot get through either, uses up almost none of it.
 */
export class LeaseWatch {
  readonly #leases = new Map<number, Watched>();

  observe(id: number, lease: LeaseRecord | undefined, nowMs: number): void {
    const known = this.#leases.get(id);
    if (!lease) this.#leases.delete(id);
    else if (known?.renewals === lease.renewals) known.overdueFor = lease.overdueFor;
    else {
      const { ttlMs, renewals, overdueFor } = lease;
      this.#leases.set(id, { ttlMs, renewals, overdueFor, renewedAtMs: nowMs, liveMs: 0 });
    }
  }

  get isEmpty(): boolean {
    return this.#leases.size === 0;
  }

  clear(): void {
    this.#leases.clear();
  }

  /** Whether some lease is past its first half, and lacks this witness's report. */
  isAnyLate(witness: Witness, nowMs: number): boolean {
    for (const lease of this.#leases.values()) if (needs(lease, witness) && nowMs >= halfTimeOf(lease)) return true;
    return false;
  }

  /** Notes that a barrier got through between these two times. Returns the leases to report. */
  credit(witness: Witness, fromMs: number, toMs: number): Overdue["leases"] {
    const overdue = [];
    for (const [id, lease] of this.#leases) {
      const lateMs = Math.max(0, toMs - Math.max(fromMs, halfTimeOf(lease)));
      lease.liveMs += Math.min(lateMs, MAX_CREDIT_MS, lease.ttlMs / 8);
      if (!needs(lease, witness) || lease.liveMs < lease.ttlMs / 2 || overdue.length >= MAX_PER_REPORT) continue;
      overdue.push({ id, renewals: lease.renewals });
    }
    return overdue;
  }
}

/** Only the store says whether a report counted: one may be lost, or lack a second witness that has since left. */
function needs({ overdueFor }: Watched, { node, alone }: Witness): boolean {
  return alone || !overdueFor.includes(node);
}

function halfTimeOf({ renewedAtMs, ttlMs }: Watched): number {
  return renewedAtMs + ttlMs / 2;
}
