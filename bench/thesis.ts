// The experiments of the thesis that proposed two levels of Mencius (section 5.4.2), and its results.

/** Its requests: 72 bytes and 1,388 of payload. */
export const REQUEST_BYTES = 1460;

type Latencies = Record<number, [lastServerMs: number, firstServerMs: number]>;

export interface Experiment {
  readonly name: string;
  readonly tables: string;
  readonly oneWayMs: (a: number, b: number) => number;
  /** By the mean time between a site's requests, in ms. */
  readonly twoLevels: Latencies;
  readonly flat: Latencies;
}

export const EXPERIMENTS: Experiment[] = [
  {
    name: "25 ms",
    tables: "5.13 and 5.14",
    oneWayMs: () => 25,
    twoLevels: { 20: [98.4, 71.7], 1000: [84.3, 60.8] },
    flat: { 20: [120.86, 96.79], 1000: [97.53, 70.23] },
  },
  {
    name: "50 ms",
    tables: "5.15 and 5.16",
    oneWayMs: () => 50,
    twoLevels: { 20: [119.86, 97.49], 1000: [106.96, 85.24] },
    flat: { 20: [192.36, 168.36], 1000: [172.86, 124.17] },
  },
  {
    name: "100 ms",
    tables: "5.17 and 5.18",
    oneWayMs: () => 100,
    twoLevels: { 20: [187.7, 156.4], 1000: [171, 127.3] },
    flat: { 20: [397.71, 301.77], 1000: [327.05, 245.53] },
  },
  {
    name: "110, 533 and 577 ms",
    tables: "5.19 and 5.20",
    oneWayMs: (a, b) => [110, 533, 577][a + b - 1],
    twoLevels: { 20: [1614, 1012], 1000: [820, 376] },
    flat: { 20: [2697, 2191], 1000: [1569, 1065] },
  },
];
