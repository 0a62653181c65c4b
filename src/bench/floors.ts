import { at } from "../common/assert.js";
import { times } from "../common/collections.js";

/** The round trip between two different sites, by rank. */
export type RttMs = (a: number, b: number) => number;

export interface Led {
  /** The rank of the site where a leader gives the lowest mean. */
  readonly leader: number;
  readonly latencyMs: readonly number[];
}

/** The least latency that the network allows a write at each site. */
export interface Floors {
  readonly majority: readonly number[];
  readonly origin: readonly number[];
  /** Raft or Multi-Paxos: to the leader, to its majority and back, and home. */
  readonly singleLeader: Led;
  /** Paxos whose votes go to everyone, which saves the way back through the leader (Du et al., Clock-RSM, IV-B). */
  readonly broadcastLeader: Led;
}

export function floorsOf(sites: number, rttMs: RttMs): Floors {
  const oneWay = (a: number, b: number) => (a === b ? 0 : rttMs(a, b) / 2);
  const each = (value: (site: number) => number) => times(sites, value);
  const untilAll = (arrival: (site: number) => number) => Math.max(...each(arrival));
  const untilMajority = (arrival: (site: number) => number) =>
    at(
      each(arrival).sort((a, b) => a - b),
      sites >> 1,
    );
  /** How long after `owner` suggests a value `learner` has a majority of the votes for it. */
  const learn = (owner: number, learner: number) =>
    untilMajority((voter) => oneWay(owner, voter) + oneWay(voter, learner));
  const atBestPlace = (latency: (site: number, leader: number) => number): Led =>
    times(sites, (leader) => ({ leader, latencyMs: each((site) => latency(site, leader)) })).reduce((best, other) =>
      mean(other.latencyMs) < mean(best.latencyMs) ? other : best,
    );

  // An entry waits to hear from every site about earlier rounds, and under `majority` for the votes on those too.
  const origin = each((site) => untilAll((other) => oneWay(other, site)));
  return {
    majority: each((site) =>
      Math.max(
        at(origin, site),
        untilAll((owner) => learn(owner, site)),
      ),
    ),
    origin,
    singleLeader: atBestPlace((site, leader) => 2 * oneWay(site, leader) + learn(leader, leader)),
    broadcastLeader: atBestPlace((site, leader) => oneWay(site, leader) + learn(leader, site)),
  };
}

export function mean(values: readonly number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}
