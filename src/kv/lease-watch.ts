import type { LeaseRecord, Overdue } from "./messages.js";

const MAX_CREDIT_MS = 500;
const MAX_PER_REPORT = 1024;

interface Watched {
  readonly ttlMs: number;
  readonly renewals: number;
  readonly renewedAtMs: number;
  /** How long the cluster was seen to work, after half the time to live had passed. */
  liveMs: number;
  reported: boolean;
}

/**
 * One node's opinion of which leases have run out. The second half of a lease counts only while barriers get
 * through, so a stall, in which renewals cannot get through either, uses up almost none of it.
 */
export class LeaseWatch {
  readonly #leases = new Map<number, Watched>();

  observe(id: number, lease: LeaseRecord | undefined, nowMs: number): void {
    if (!lease) this.#leases.delete(id);
    else
      this.#leases.set(id, {
        ttlMs: lease.ttlMs,
        renewals: lease.renewals,
        renewedAtMs: nowMs,
        liveMs: 0,
        reported: false,
      });
  }

  get isEmpty(): boolean {
    return this.#leases.size === 0;
  }

  clear(): void {
    this.#leases.clear();
  }

  /** Whether some lease is past its first half. */
  isAnyLate(nowMs: number): boolean {
    for (const lease of this.#leases.values()) if (!lease.reported && nowMs >= halfTimeOf(lease)) return true;
    return false;
  }

  /** Notes that a barrier got through between these two times. Returns the leases to report. */
  credit(fromMs: number, toMs: number): Overdue["leases"] {
    const overdue = [];
    for (const [id, lease] of this.#leases) {
      const lateMs = Math.max(0, toMs - Math.max(fromMs, halfTimeOf(lease)));
      lease.liveMs += Math.min(lateMs, MAX_CREDIT_MS, lease.ttlMs / 8);
      if (lease.reported || lease.liveMs < lease.ttlMs / 2 || overdue.length >= MAX_PER_REPORT) continue;
      overdue.push({ id, renewals: lease.renewals });
    }
    return overdue;
  }

  reported(leases: Overdue["leases"]): void {
    for (const { id, renewals } of leases) {
      const lease = this.#leases.get(id);
      if (lease?.renewals === renewals) lease.reported = true;
    }
  }
}

function halfTimeOf({ renewedAtMs, ttlMs }: Watched): number {
  return renewedAtMs + ttlMs / 2;
}
