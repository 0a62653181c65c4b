import { tmpdir } from "node:os";
import { type Command, InvalidArgumentError } from "commander";
import { table } from "../src/cli/output.js";
import { PLACEMENTS, type Placement } from "./placements.js";
import { ROW_SETS, ROWS, type Row } from "./rows.js";

/** The options that a single run and a comparison share. */
export interface SharedOptions {
  readonly only?: Row[];
  readonly clients: Placement[];
  readonly seconds: number;
  readonly warmUp: number;
  readonly preheat: number;
  readonly data: string;
}

function namesIn(text: string, kind: string, known: string[]): string[] {
  const names = [...new Set(text.split(","))];
  if (names.every((name) => known.includes(name))) return names;
  throw new InvalidArgumentError(`The ${kind} are ${known.join(", ")}.`);
}

function rowList(text: string): string[] {
  const names = namesIn(text, "rows", [...Object.keys(ROWS), ...Object.keys(ROW_SETS)]);
  return names.flatMap((name) => ROW_SETS[name] ?? name);
}

const placementList = (text: string) => namesIn(text, "places", Object.keys(PLACEMENTS));

function secondsOrNone(text: string): number {
  if (text.trim() !== "" && Number(text) >= 0 && Number(text) <= 3600) return Number(text);
  throw new InvalidArgumentError("Use seconds, up to 3600.");
}

function seconds(text: string): number {
  if (Number(text) > 0 && Number(text) <= 3600) return Number(text);
  throw new InvalidArgumentError("Use seconds, above 0 and up to 3600.");
}

export function addSharedOptions(command: Command): Command {
  const list = (entries: object) => table(Object.entries(entries).map((entry) => ["", ...entry]));
  return command
    .option("--only <row,...>", "run these rows only", rowList)
    .option("--clients <place,...>", "where each site's clients connect", placementList, ["spread", "speaker"])
    .option("--seconds <n>", "how long each load is measured", seconds, 8)
    .option("--warm-up <n>", "how many seconds each load runs before that", seconds, 5)
    .option("--preheat <n>", "how many seconds of load make a new cluster warm", secondsOrNone, 20)
    .option("--data <dir>", "a folder on the disk to measure", tmpdir())
    .addHelpText("after", `\nRows:\n${list(ROWS)}\n\nSets of rows:\n${list(ROW_SETS)}\n\nPlaces:\n${list(PLACEMENTS)}`);
}

/** The arguments that give another process the same options. */
export function argumentsOf({ only, clients, seconds, warmUp, preheat, data }: SharedOptions): string[] {
  const values = { ...(only && { only }), clients, seconds, "warm-up": warmUp, preheat, data };
  return Object.entries(values).map(([flag, value]) => `--${flag}=${value}`);
}
