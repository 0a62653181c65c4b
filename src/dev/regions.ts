export const REGIONS = ["ca", "va", "ir", "jp", "sg", "au", "br"];

/** Round trips in ms between EC2 regions, each to those after it. From Du et al., Clock-RSM (DSN 2014), Table III. */
const ROUND_TRIPS = [
  [83, 170, 125, 171, 187, 212],
  [101, 215, 254, 220, 137],
  [280, 216, 305, 216],
  [77, 129, 368],
  [188, 369],
  [349],
];

/** The round trip between two regions, by their places in `REGIONS`. */
export function regionRttMs(a: number, b: number): number {
  return ROUND_TRIPS[Math.min(a, b)]?.[Math.abs(a - b) - 1] ?? 0;
}
