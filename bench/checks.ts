import type { LoadResult } from "../src/bench/tally.js";
import { table } from "../src/cli/output.js";
import type { Row } from "./rows.js";

/** One line of the results. */
export interface Check {
  row: Row;
  what: string;
  unit: string;
  value: number;
  /** A peer, or the product itself under other conditions. */
  peer?: { name: string; value: number };
  ratio?: number;
  target: string;
  met: boolean;
  /** Writes that failed. Any at all miss the target. */
  failed?: number;
  /** The share of the cores that a shared host withheld during the stage. More than a few percent spoils latencies. */
  stolenPercent?: number;
}

export interface Target {
  readonly text: string;
  readonly holds: (value: number, ratio: number, peerValue: number) => boolean;
}

export const timesPeer = (least: number): Target => ({ text: `≥ ${least} ×`, holds: (_, ratio) => ratio >= least });
export const noHigherThanPeer: Target = { text: "≤ 1 ×", holds: (_, ratio) => ratio <= 1 };
export const belowPeer: Target = { text: "< 1 ×", holds: (_, ratio) => ratio < 1 };
export const atMostTimesPeer = (most: number): Target => ({ text: `≤ ${most} ×`, holds: (_, ratio) => ratio <= most });
export const peerPlus = (slack: number): Target => ({
  text: `≤ that + ${slack}`,
  holds: (value, _, peerValue) => value <= peerValue + slack,
});
export const atLeast = (limit: number): Target => ({ text: `≥ ${figure(limit)}`, holds: (value) => value >= limit });
export const atMost = (limit: number): Target => ({ text: `≤ ${figure(limit)}`, holds: (value) => value <= limit });
/** For a figure with a mechanism off. */
export const forComparison: Target = { text: "none", holds: () => true };
export const under = (limit: number): Target => ({ text: `< ${figure(limit)}`, holds: (value) => value < limit });
export const nearFloor = (floorMs: number, slackMs: number): Target => ({
  text: `≤ ${floorMs} + ${slackMs}`,
  holds: (value) => value <= floorMs + slackMs,
});

export type Measured = Omit<Check, "ratio" | "target" | "met">;

/** A figure that is missing is NaN, and meets no target. Nor does a ratio to a peer that did nothing. */
export function judge(measured: Measured, target: Target): Check {
  const { value, peer, failed } = measured;
  const ratio = peer && peer.value > 0 ? value / peer.value : Number.NaN;
  return {
    ...measured,
    ...(peer && { ratio }),
    target: target.text,
    met: !failed && target.holds(value, ratio, peer?.value),
  };
}

export function throughput(result: LoadResult, peerName?: string, peer?: LoadResult) {
  const name = peer?.failed ? `${peerName}, ${figure(peer.failed)} failed` : peerName;
  return {
    unit: "/s",
    value: result.perSecond,
    failed: result.failed,
    peer: peerName ? { name, value: peer?.perSecond } : undefined,
  };
}

export function figure(value: number): string {
  if (!Number.isFinite(value)) return "none";
  return value.toLocaleString("en-US", { maximumFractionDigits: value < 10 ? 2 : value < 1000 ? 1 : 0 });
}

export function describeChecks(checks: readonly Check[]): string {
  const amount = (value: number, unit: string) => `${figure(value)}${unit.startsWith("/") ? "" : " "}${unit}`;
  const lines = checks.map(({ row, what, unit, value, peer, ratio, target, met, failed, stolenPercent }) => [
    row,
    what,
    amount(value, unit),
    peer ? `${amount(peer.value, unit)} (${peer.name})` : "",
    peer ? figure(ratio) : "",
    target,
    `${stolenPercent}%`,
    met ? (target === forComparison.text ? "" : "met") : `MISSED${failed ? `, ${figure(failed)} writes failed` : ""}`,
  ]);
  return table([["ROW", "WHAT", "MEASURED", "PEER OR BASELINE", "RATIO", "TARGET", "STOLEN", "RESULT"], ...lines]);
}
