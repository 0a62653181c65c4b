import { table } from "../../src/cli/output.js";
import { type Check, figure } from "../checks.js";

/** One of the two builds, and the checks of each of its runs. */
export interface Side {
  readonly name: string;
  readonly runs: Check[][];
}

const keyOf = ({ row, what, unit }: Check) => [row, what, unit].join("\n");

/** NaN if there are no values. */
function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}

function summarise({ runs }: Side, key: string): { median: number; text: string } {
  // A figure that is held against two targets appears twice in a run, and counts once.
  const checks = runs.flatMap((run) => run.find((check) => keyOf(check) === key) ?? []);
  const values = checks.map(({ value }) => value).filter(Number.isFinite);
  if (values.length === 0) return { median: Number.NaN, text: "none" };

  const failed = checks.reduce((sum, check) => sum + (check.failed ?? 0), 0);
  const notes = [`${figure(Math.min(...values))} to ${figure(Math.max(...values))}`];
  if (values.length < runs.length) notes.push(`${values.length} of ${runs.length} runs`);
  if (failed > 0) notes.push(`${figure(failed)} writes failed`);
  return { median: median(values), text: `${figure(median(values))} (${notes.join("; ")})` };
}

/** The median and the range of each figure on each side, and the second median over the first. */
export function describeComparison(sides: readonly [Side, Side]): string {
  const checks = sides.flatMap(({ runs }) => runs.flat());
  const figures = new Map(checks.map((check) => [keyOf(check), check]));
  const lines = [...figures].map(([key, { row, what, unit }]) => {
    const [first, second] = sides.map((side) => summarise(side, key));
    const stolen = checks.filter((check) => keyOf(check) === key).map(({ stolenPercent = 0 }) => stolenPercent);
    return [row, what, unit, first.text, second.text, figure(second.median / first.median), `${Math.max(...stolen)}%`];
  });
  return table([["ROW", "WHAT", "UNIT", ...sides.map(({ name }) => name), "RATIO", "MOST STOLEN"], ...lines]);
}
