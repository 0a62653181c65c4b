import { at } from "../common/assert.js";
import type { Fate } from "../membership/herald.js";
import { type Roster, ranked, votes } from "../membership/roster.js";
import type { Peers } from "../peers/peers.js";
import type { Level } from "../transport/peer-frame.js";
import type { Replica } from "./replica.js";

const LEVELS = ["lan", "wan"] as const;
/** How long a frame from a twin counts. */
const FRESH_MS = 2000;

/**
 * Two clusters that were founded from one file are twins: they have the same id and names, and different data. This
 * notes the voters that turn out to hold a twin's data, and judges whether it is this node that is out of place.
 */
export class TwinWatch {
  /** Some voter holds other data, and too few are known to share this node's. It may be the one that is wrong. */
  isInDoubt = false;

  readonly #replica: Replica;
  /** By the name of the node on the LAN, and of the site on the WAN. */
  readonly #heardAtMs = { lan: new Map<string, number>(), wan: new Map<string, number>() };

  constructor(replica: Replica) {
    this.#replica = replica;
  }

  observe(level: Level, name: string, nowMs: number): void {
    if (this.#rosterAt(level).seats.some((seat) => seat.name === name && votes(seat)))
      this.#heardAtMs[level].set(name, nowMs);
  }

  /** Returns why the node must stop, if most voters of one of its groups hold a twin's data. */
  tick(nowMs: number): Fate | undefined {
    this.#shareFingerprint();
    this.isInDoubt = false;
    for (const level of LEVELS) {
      const foreign = this.#foreignAt(level, nowMs);
      if (foreign.length === 0) continue;
      const voters = ranked(this.#rosterAt(level), votes);
      const allies = voters.filter(([rank, { name }]) => this.#isUp(level, rank) && !foreign.includes(name));
      this.isInDoubt ||= 2 * allies.length <= voters.length;
      if (2 * foreign.length > voters.length)
        return { kind: "foreign", why: `${foreign.join(" and ")} hold other data under the same names` };
    }
    return undefined;
  }

  /** Until every site has delivered the first value, an eviction could still give the survivors another. */
  #shareFingerprint(): void {
    const { site, gateway, envoy } = this.#replica;
    const { fingerprint } = site.membership;
    const view = gateway.speaker?.peers.view;
    if (!view || !fingerprint || envoy.identity.current.fingerprint) return;
    const hasIt = (rank: number) => {
      const { position = 0, fenced = [], ignored = [] } = view.progress[rank] ?? {};
      return view.lagOf(rank) <= 0 && position > 0 && fenced.length + ignored.length === 0;
    };
    const { self, electorate } = site.wan;
    if (electorate.voters.every((rank) => rank === self || hasIt(rank))) envoy.identity.amend({ fingerprint });
  }

  /** Without a fingerprint, as under the first rules, a twin still shows in what the two ends remember of each other. */
  #foreignAt(level: Level, nowMs: number): string[] {
    const { seats } = this.#rosterAt(level);
    const unrelated = this.#peersAt(level)?.vetting.unrelated;
    for (const rank of unrelated ?? []) this.observe(level, at(seats, rank).name, nowMs);
    unrelated?.clear();
    const heard = this.#heardAtMs[level];
    for (const [name, atMs] of heard) if (nowMs - atMs > FRESH_MS) heard.delete(name);
    return [...heard.keys()];
  }

  #isUp(level: Level, rank: number): boolean {
    const { peers, site, survey } = this.#replica;
    if (level === "lan") return peers.mesh.isConfirmed(rank);
    return rank === site.wan.self || Boolean(survey.of(site.wan.self).links[rank]?.up);
  }

  #peersAt(level: Level): Peers | undefined {
    return level === "lan" ? this.#replica.peers : this.#replica.gateway.speaker?.peers;
  }

  #rosterAt(level: Level): Roster {
    const { site } = this.#replica;
    return level === "lan" ? site.nodes : site.membership.sites;
  }
}
