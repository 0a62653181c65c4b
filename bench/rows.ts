/** The rows of the benchmark, by the names that `--only` takes. */
export const ROWS = {
  appends: "appends at 3 × 3, against etcd with 9 members and NATS",
  "appends-lan": "appends at 1 × 3, against etcd with 3 members",
  puts: "key-value puts at 3 × 3, against etcd with 9 members",
  "one-writer": "the latency of one writer at 1 × 3, against etcd with 3 members",
  latency: "latency at each site at 3 × 3 under ca/va/ir delays, against the floor and etcd",
  "latency-five": "the same at 5 × 1, against the floor",
  clock: "latency after one node's clock has leapt 500 ms",
  rejoin: "latency after a site was killed and has come back",
  "site-ack": 'the latency of ack: "site" under WAN delay',
  "wan-throughput": "throughput under WAN delay, against none",
  bandwidth: "4,000-byte entries over 20 Mbit/s links, and the WAN bytes that each costs",
  curve: "throughput with CURVE, against without",
  memory: "a node's peak resident memory at full load",
  idle: "a node's CPU use when idle",
  overload: "throughput and memory at ten times the load",
  "slow-node": "the others' p99 at 1 × 3 with one node delayed, against that node absent",
  "slow-site": "the same at 3 × 1",
  "starved-node": "throughput at 1 × 3 with one node at a third of its CPU",
  "slow-speaker": "how soon a delayed speaker is replaced, and that jitter replaces none",
  "busy-speaker": "how soon an overloaded speaker is replaced, and that even load replaces none",
  "two-speakers": "the pause when a speaker is killed or frozen, and the WAN bytes, with one speaker and two",
  "idle-sites": "latency at 5 × 1 when one site writes, when another wakes, and when the load moves",
  "adapt-cost": "throughput at 3 × 3 with all of `adapt` on, against a cluster beside it with all off",
  early: "the latency of early results beside a slow link",
};

export type Row = keyof typeof ROWS;
