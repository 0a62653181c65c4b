import { isMember, type Membership, memberNamed, type Roster, type Seat, votes } from "../../src/membership/roster.js";
import type { Electorate } from "../../src/mencius/epoch.js";
import { check } from "./checker.js";
import type { Cluster } from "./cluster.js";
import type { SimNode } from "./node.js";

/** An eviction once it cannot be undone: all survivors have fenced the same sites, or a stop sign has removed them. */
export type Verdict = {
  fenced: string[];
  survivors: string[];
  /** Whether the fenced sites were enough to decide something that no survivor holds. */
  mayLoseEntries: boolean;
};

/** The ranks of the sites that this member of the WAN group shuts out. */
export const excludedBy = ({ fenced, ignored }): number[] => [...fenced, ...ignored];

/** Checks that only an operator's order ever evicts a site. */
export class Evictions {
  /** Called before any node shows what the survivors decide by themselves. */
  onVerdict: ((verdict: Verdict) => void) | undefined;
  readonly #cluster: Cluster;
  /** With the sites as the ordering node saw them. */
  readonly #orders: { named: readonly string[]; seen: Roster }[] = [];
  readonly #verdicts = new Set<string>();
  readonly #evicted = new Set<string>();
  /** The last membership that each site has shown. */
  readonly #latest = new Map<string, Membership>();

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  ordered(named: readonly string[], seen: Roster): void {
    this.#orders.push({ named, seen });
  }

  observe(node: SimNode, electorate: Electorate, membership: Membership): void {
    const { name, rank } = node.replica.identity.site;
    const last = this.#latest.get(name)?.sites;
    if (!last || last.epoch < membership.sites.epoch) {
      this.#latest.set(name, membership);
      const evicted = membership.sites.seats.filter(({ role }) => role === "evicted");
      const before = evicted.map((seat) => last && memberNamed(last, seat.name));
      // A site that leaps here has not seen who was evicted together, but the sites that decided it have.
      if (last?.epoch === membership.sites.epoch - 1) this.#checkOrdered(before.filter(Boolean), last);
      this.#observeEnd(node, evicted, membership.sites);
    }
    if (electorate.fenced.length > 0) this.#observeFence(rank, electorate, membership);
  }

  /** Survivors that are a majority by themselves can end an eviction before all of them have fenced. */
  #observeEnd(node: SimNode, evicted: Seat[], { seats }: Roster): void {
    const fresh = evicted.filter(({ name, since }) => !this.#evicted.has(`${name}.${since}`));
    if (fresh.length === 0) return;
    for (const { name, since } of fresh) this.#evicted.add(`${name}.${since}`);
    const [fenced, survivors] = [fresh, seats.filter(votes)].map((some) => some.map(({ name }) => name));
    this.onVerdict?.({ fenced, survivors, mayLoseEntries: false });
    this.#cluster.reached.note("eviction ended", node);
  }

  #observeFence(self: number, { fenced, survivors, voters, peers, epoch }: Electorate, { sites }: Membership) {
    const key = `${epoch.number}: ${fenced}`;
    const agrees = (rank: number) => rank === self || `${peers[rank].fenced}` === `${fenced}`;
    const nameOf = (rank: number) => sites.seats[rank].name;
    // Once a survivor has seen the end of an epoch, nothing in it can be decided otherwise.
    const hasMovedOn = (rank: number) => this.#latest.get(nameOf(rank))?.sites.epoch > epoch.number;
    if (this.#verdicts.has(key) || !survivors.every(agrees) || survivors.some(hasMovedOn)) return;
    this.#verdicts.add(key);
    this.#cluster.log(`all survivors have fenced ${fenced.map(nameOf)} in epoch ${epoch.number}`);
    this.#checkOrdered(
      fenced.map((rank) => sites.seats[rank]),
      sites,
    );
    const mayLoseEntries = epoch.commit === "origin" || 2 * survivors.length < voters.length;
    this.onVerdict?.({ fenced: fenced.map(nameOf), survivors: survivors.map(nameOf), mayLoseEntries });
  }

  #checkOrdered(seats: Seat[], roster: Roster): void {
    for (const seat of seats) {
      const covers = ({ named, seen }) => {
        if (named.includes(seat.name)) return true;
        const known = seen.seats.find(({ name }) => name === seat.name);
        if (known && isMember(known)) return !votes(known);
        // The lost sites may have admitted a learner that the ordering node had not heard of. It goes with them.
        return !votes(seat) && named.some((name) => memberNamed(roster, name));
      };
      check(this.#orders.some(covers), () => `eviction: no order named site ${seat.name}, a ${seat.role}`);
    }
  }
}
