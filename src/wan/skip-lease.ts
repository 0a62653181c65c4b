import { rulesOf } from "../membership/rules.js";
import type { Member } from "../mencius/member.js";
import type { LeaseTerms } from "../site/batch.js";
import type { SiteState } from "../site/state.js";

/** When another node ends the lease, the site's next value makes all clocks leap by up to this. */
const LEASE_US = 500_000;
/** While other nodes put batches in the site log, each would end a lease. So the speaker logs its ticks until then. */
const ALONE_MS = 2000;

/**
 * Lets one node announce skips that are not in the site log. The log holds only a bound on them. The holder's next
 * batch makes the site skip as far as the holder has announced, and any other node's batch makes it skip to the bound.
 * So no value ever lands in a round that was announced as skipped.
 */
export class SkipLease {
  readonly #site: SiteState;
  readonly #lan: Member;
  readonly #holder: number;
  readonly #isEnabled: boolean;
  #announcedTo = 0;
  #aloneAtMs = 0;

  /** `holder` must be new at each start of the node, which forgets what it has announced. */
  constructor(site: SiteState, lan: Member, holder: number, isEnabled: boolean) {
    this.#site = site;
    this.#lan = lan;
    this.#holder = holder;
    this.#isEnabled = isEnabled;
  }

  /** Whether the site's speaker would take a lease, if the other nodes kept out of the site log. */
  get isUseful(): boolean {
    const { membership, wan } = this.#site;
    return this.#isEnabled && wan.electorate.voters.length > 1 && rulesOf(membership).leasesSkips;
  }

  /** Takes word that another node's batch was delivered. */
  noteOtherBatch(nowMs: number): void {
    this.#aloneAtMs = nowMs + ALONE_MS;
  }

  /** A batch of this node that is on its way into the log may yet put a value below that round. */
  covers(round: number): boolean {
    const { lease } = this.#site;
    return lease?.holder === this.#holder && round <= lease.to && this.#lan.own.heldCount === 0;
  }

  /** Returns whether the skip may be announced. */
  announce(round: number): boolean {
    if (!this.covers(round)) return false;
    this.#announcedTo = Math.max(this.#announcedTo, round);
    return true;
  }

  /** For this node's next batch. The speaker gives the round that it ticks to. A former one gives the lease up. */
  terms(round: number | undefined, nowMs: number): LeaseTerms | undefined {
    const [holder, from] = [this.#holder, this.#announcedTo];
    if (round !== undefined && this.isUseful && nowMs >= this.#aloneAtMs) return { holder, from, to: round + LEASE_US };
    const { lease } = this.#site;
    return lease?.holder === holder && lease.to > from ? { holder, from, to: from } : undefined;
  }
}
