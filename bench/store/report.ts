import { atMost, figure, type Target } from "../checks.js";
import type { SystemName } from "./system.js";
import type { Case, Outcome } from "./trial.js";

const WAIT = atMost(250);
const MEMORY = atMost(400);

/** One case at one size. */
export interface Result {
  readonly name: string;
  readonly size: string;
  readonly count: number;
  readonly outcomes: Partial<Record<SystemName, Outcome>>;
}

/** One line of the table. Only the product is held to the target. */
export interface Line {
  readonly what: string;
  readonly mencius: string;
  readonly etcd: string;
  readonly target?: string;
  readonly met?: boolean;
}

export function linesOf({ outcomes: { mencius, etcd } }: Result, { figures }: Case): Line[] {
  const line = (what: string, valuesOf: (outcome: Outcome) => number[], target?: Target, isSound = true): Line => {
    const cell = (outcome?: Outcome) => {
      const values = outcome ? valuesOf(outcome).filter(Number.isFinite) : [];
      return values.length > 0 ? values.map(figure).join(" / ") : (outcome?.end ?? "");
    };
    const values = mencius ? valuesOf(mencius).filter(Number.isFinite) : [];
    const holds = values.length > 0 && values.every((value) => target?.holds(value, Number.NaN));
    const met = target && mencius && mencius.end === "done" && isSound && holds;
    return { what, mencius: cell(mencius), etcd: cell(etcd), target: target?.text, met };
  };
  return [
    ...Object.entries(figures).map(([name, { what, target }]) => line(what, (found) => [found.figures[name]], target)),
    line(
      "Longest wait in set-up / after it, ms",
      ({ waits }) => [waits.setUp, waits.measured].map((phase) => Math.round(phase?.longestMs)),
      WAIT,
      !Object.values(mencius?.waits ?? {}).some(({ failed }) => failed > 0),
    ),
    line("Peak of each node, MB", (found) => found.peakResidentMB.map(Math.round), MEMORY),
  ];
}

/** What the figures of a trial do not show. */
export function remarksOn({ end, note, waits, stolenPercent }: Outcome): string[] {
  const failures = Object.values(waits).filter(({ failed }) => failed > 0);
  return [
    ...(end === "done" ? [] : [`${end} (${note})`]),
    ...failures.map(({ failed, lastError }) => `${figure(failed)} of the second client's calls failed (${lastError})`),
    ...(stolenPercent > 5 ? [`the host withheld ${stolenPercent}% of the cores`] : []),
  ];
}

function whyMissed({ outcomes: { mencius } }: Result): string {
  return mencius.end === "done" ? "missed" : mencius.end;
}

export function markdown(results: Result[], cases: Record<string, Case>): string {
  const rows = results.flatMap((result) =>
    linesOf(result, cases[result.name]).map(({ what, mencius, etcd, target = "", met }, place) => [
      place === 0 ? cases[result.name].title : "",
      place === 0 ? figure(result.count) : "",
      what,
      mencius,
      etcd,
      target,
      met === undefined ? "" : met ? "met" : `**${whyMissed(result)}**`,
    ]),
  );
  const header = ["Case", "Size", "Figure", "mencius-n", "etcd", "Target", "Result"];
  const isNumeric = [false, true, false, true, true, true, false];
  const widths = header.map((title, column) => Math.max(title.length, ...rows.map((row) => row[column].length)));
  const rule = widths.map((width, column) => `${"-".repeat(width - 1)}${isNumeric[column] ? ":" : "-"}`);
  const pad = (cell: string, column: number) => cell[isNumeric[column] ? "padStart" : "padEnd"](widths[column]);
  const table = [header, rule, ...rows].map((row) => `| ${row.map(pad).join(" | ")} |`);
  const remarks = results.flatMap(({ name, count, outcomes }) =>
    Object.entries(outcomes).flatMap(([system, outcome]) =>
      remarksOn(outcome).map((remark) => `- ${cases[name].title}, ${figure(count)}, ${system}: ${remark}.`),
    ),
  );
  return [...table, "", ...remarks].join("\n").trimEnd();
}
