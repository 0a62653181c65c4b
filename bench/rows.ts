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
};

export type Row = keyof typeof ROWS;
