import type { LoadOptions, Write } from "../src/bench/load.js";
import type { LoadResult } from "../src/bench/tally.js";
import { runLoad } from "./built.js";
import { type Check, figure, judge, type Measured, type Target } from "./checks.js";
import { Resources } from "./resources.js";
import type { Row } from "./rows.js";

export const FIRST_PORT = 8100;
/** The load of every row that names no other. */
export const FULL_LOAD = { pace: { writers: 1024 }, sizeBytes: 128 };
/** The open loop of the latency rows. */
export const lightLoad = (sites: number) => ({ pace: { rate: 100 * sites } });

export type Load = Partial<Omit<LoadOptions, "groups">>;

/** Starts one cluster, and measures all that the chosen rows need from it. */
export interface Stage {
  readonly name: string;
  readonly rows: readonly Row[];
  /** The peer's program, if it needs one. */
  readonly needs?: "etcd" | "nats-server";
  run(run: Run): Promise<void>;
}

export interface RunOptions {
  readonly rows: readonly Row[];
  readonly root: string;
  readonly warmUpMs: number;
  readonly durationMs: number;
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
    const result = await runLoad({ ...FULL_LOAD, warmUpMs, durationMs, ...load, groups });
    const failures = result.failures.map(({ count, code, message }) => `; ${figure(count)} × ${code} (${message})`);
    console.error(
      `  ${name}: ${figure(result.perSecond)}/s, median ${figure(result.latencyMs?.p50)} ms${failures.join("")}`,
    );
    this.loads[name] = result;
    return result;
  }

  check(measured: Measured, target: Target): void {
    if (this.wants(measured.row)) this.checks.push(judge(measured, target));
  }
}
