import type { LoadOptions, Write } from "../src/bench/load.js";
import type { LoadResult } from "../src/bench/tally.js";
import { runLoad } from "./built.js";
import { type Check, figure, forComparison, judge, type Measured, type Target } from "./checks.js";
import { PLACEMENTS, type Placement, placed } from "./placements.js";
import { Resources } from "./resources.js";
import type { Row } from "./rows.js";

export const FIRST_PORT = 8100;
/** The load of every row that names no other. */
export const FULL_LOAD = { pace: { writers: 1024 }, sizeBytes: 128 };
export const ONE_WRITER = { pace: { writers: 1 } };
/** The open loop of the latency rows. */
export const lightLoad = (sites: number) => ({ pace: { rate: 100 * sites } });
export const sparseLoad = (sites: number) => ({ pace: { rate: 10 * sites } });
/** The first 10 s of a new cluster, whatever the run's other durations are. */
export const COLD_START = { warmUpMs: 0, durationMs: 10_000 };

export type Load = Partial<Omit<LoadOptions, "groups">>;

/** Starts one cluster, and measures all that the chosen rows need from it. */
export interface Stage {
  readonly name: string;
  readonly rows: readonly Row[];
  /** The peer's program, if it needs one. */
  readonly needs?: "etcd" | "nats-server";
  /** Whether it measures something other than the product. */
  readonly isPeer?: boolean;
  /** Set if it measures only this placement of the clients. */
  readonly placement?: Placement;
  run(run: Run): Promise<void>;
}

/** For a figure that needs a new cluster each time. */
export function stagePerPlacement(
  name: string,
  rows: readonly Row[],
  measure: (run: Run, placement: Placement) => Promise<void>,
): Stage[] {
  return (Object.keys(PLACEMENTS) as Placement[]).map((placement) => ({
    name: placed(name, placement),
    rows,
    placement,
    run: (run) => measure(run, placement),
  }));
}

export interface RunOptions {
  readonly rows: readonly Row[];
  readonly placements: readonly Placement[];
  readonly withPeers: boolean;
  readonly root: string;
  readonly preheatMs: number;
  readonly warmUpMs: number;
  readonly durationMs: number;
}

export function isChosen(stage: Stage, { rows, placements, withPeers }: Omit<RunOptions, "root">): boolean {
  if (stage.isPeer && !withPeers) return false;
  if (stage.placement && !placements.includes(stage.placement)) return false;
  return stage.rows.some((row) => rows.includes(row));
}

/** One run of the benchmark: its settings, and what it has found so far. */
export class Run extends Resources {
  readonly options: RunOptions;
  /** Every load by its name, which is how later stages find the peers' figures. */
  readonly loads: Record<string, LoadResult> = {};
  readonly checks: Check[] = [];
  readonly errors: string[] = [];

  constructor(options: RunOptions) {
    super(options.root);
    this.options = options;
  }

  wants(...rows: readonly Row[]): boolean {
    return rows.some((row) => this.options.rows.includes(row));
  }

  /** The product and its peers all go through here, so they get the same load and the same warm-up. */
  async load(name: string, groups: Write[][], load: Load = {}): Promise<LoadResult> {
    const { warmUpMs, durationMs } = this.options;
    const isAlone = load.pace && "writers" in load.pace && load.pace.writers === 1;
    const used = isAlone ? [[inTurn(groups.flat())]] : groups;
    const result = await runLoad({ ...FULL_LOAD, warmUpMs, durationMs, ...load, groups: used });
    const failures = result.failures.map(({ count, code, message }) => `; ${figure(count)} × ${code} (${message})`);
    console.error(
      `  ${name}: ${figure(result.perSecond)}/s, median ${figure(result.latencyMs?.p50)} ms${failures.join("")}`,
    );
    this.loads[name] = result;
    return result;
  }

  /** Loads a new cluster for long enough that V8 has compiled its busy code. Nothing is recorded. */
  async preheat(groups: Write[][], load: Load = {}): Promise<void> {
    const { failures } = await runLoad({
      ...FULL_LOAD,
      ...load,
      warmUpMs: 0,
      durationMs: this.options.preheatMs,
      groups,
    });
    for (const { count, code } of failures) this.errors.push(`Preheating: ${figure(count)} writes failed with ${code}`);
  }

  check(measured: Measured, target: Target): void {
    if (!this.wants(measured.row)) return;
    const lacksPeer = !this.options.withPeers && measured.peer && measured.peer.value === undefined;
    this.checks.push(lacksPeer ? judge({ ...measured, peer: undefined }, forComparison) : judge(measured, target));
  }
}

/** A lone writer would otherwise use only the first connection. */
function inTurn(writes: Write[]): Write {
  return (payload, number) => writes[number % writes.length](payload, number);
}
