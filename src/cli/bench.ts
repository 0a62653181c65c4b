import { type Command, Option } from "commander";
import type { LoadResult, Progress } from "../bench/tally.js";
import { appends, DEFAULT_KEYS, KEY_PREFIX, puts } from "../bench/writes.js";
import { InvalidArgumentError } from "../client/errors.js";
import { MAX_ENTRY_BYTES } from "../transport/client-frame.js";
import { clusterCommand, duration, type TargetOptions, wholeNumber, withClient } from "./options.js";
import { jsonLine, table } from "./output.js";

interface BenchOptions extends TargetOptions {
  readonly work: "append" | "put";
  readonly size: number;
  readonly ack: "global" | "site";
  readonly keys: number;
  readonly writers: number;
  readonly rate?: number;
  readonly duration: number;
  readonly warmUp: number;
  readonly json?: boolean;
}

const WARNING = `
This really writes. Its random entries stay in the stream, reach every subscriber, and push older
entries out of the retention. Puts overwrite and leave keys under ${KEY_PREFIX}.

Ctrl-C ends the run early and prints the results so far. The exit status is 1 if any write failed.`;

export function addBench(program: Command): void {
  // A bare number means seconds here: nobody wants a run of 30 ms.
  const time = (text: string) => duration(/^[\d.]+$/.test(text) ? `${text}s` : text);
  const timeOrZero = (text: string) => (/^0+\s*(m?s)?$/.test(text) ? 0 : time(text));
  const rate = new Option("--rate <n>", "open loop: writes a second, with latency counted from when each was due");
  clusterCommand(program, "bench", "measure throughput and latency, by really writing to the stream")
    .addOption(new Option("--work <kind>", "appends or key-value puts").choices(["append", "put"]).default("append"))
    .option("--size <bytes>", "the size of each entry or value", wholeNumber(0, MAX_ENTRY_BYTES), 128)
    .addOption(new Option("--ack <level>", "when an append counts").choices(["global", "site"]).default("global"))
    .option("--keys <n>", "how many keys the puts go round", wholeNumber(1), DEFAULT_KEYS)
    .option("--writers <n>", "closed loop: writers that each await their last write", wholeNumber(1, 200_000), 64)
    .addOption(rate.argParser(wholeNumber(1, 10_000_000)).conflicts("writers"))
    .addOption(new Option("--duration <time>", "how long to measure").argParser(time).default(10_000, "10s"))
    .addOption(
      new Option("--warm-up <time>", "how long to write before that").argParser(timeOrZero).default(3000, "3s"),
    )
    .option("--json", "print one JSON object")
    .addHelpText("after", WARNING)
    .action(runBench);
}

async function runBench(options: BenchOptions): Promise<void> {
  const { work, size: sizeBytes, ack, rate, writers, warmUp: warmUpMs } = options;
  if (work === "put" && ack === "site")
    throw new InvalidArgumentError("--ack site is for appends; a put has no such level");
  const { runLoad } = await import("../bench/load.js");
  const pace = rate === undefined ? { writers } : { rate };
  const report = await withClient(options, async (client) => {
    const { cluster, site, node, commit } = await client.status();
    const how = rate === undefined ? `writers: ${whole(writers)}` : `rate: ${whole(rate)}/s`;
    console.error(`Writing ${work}s of ${whole(sizeBytes)} bytes to cluster ${cluster} at ${node} (${how})`);
    const stopping = new AbortController();
    process.once("SIGINT", () => stopping.abort());
    const { groupLatencyMs: _, ...result } = await runLoad({
      groups: [[work === "put" ? puts(client, options.keys) : appends(client, ack)]],
      pace,
      sizeBytes,
      warmUpMs,
      durationMs: options.duration,
      signal: stopping.signal,
      onProgress: (progress) => console.error(describeProgress(progress)),
    });
    return { cluster, site, commit, work, sizeBytes, ack, ...pace, ...result };
  });
  process.stdout.write(options.json ? jsonLine(report) : describe(report, sizeBytes));
  if (report.failed > 0) throw new Error(`${whole(report.failed)} writes failed: ${report.failures[0]?.message}`);
}

function describeProgress({ elapsedMs, warmingUp, perSecond, latencyMs, failed }: Progress): string {
  const parts = [
    `${whole(elapsedMs / 1000).padStart(4)} s`,
    `${whole(perSecond).padStart(9)}/s`,
    latencyMs && `median ${ms(latencyMs.p50)}  p99 ${ms(latencyMs.p99)}`,
    failed > 0 && `${whole(failed)} failed`,
    warmingUp && "(warm-up)",
  ];
  return parts.filter(Boolean).join("  ");
}

function describe(result: Omit<LoadResult, "groupLatencyMs">, sizeBytes: number): string {
  const { acknowledged, seconds, perSecond, latencyMs, failed, failures } = result;
  const names = { mean: "Mean", p50: "Median", p90: "p90", p99: "p99", p999: "p99.9", max: "Slowest" };
  const latencies = latencyMs
    ? Object.entries(names).map(([key, name]) => [name, ms(latencyMs[key as keyof typeof names])])
    : [];
  const rows = [
    ["Acknowledged", `${whole(acknowledged)} in ${seconds} s`],
    ["Throughput", `${whole(perSecond)}/s, ${((perSecond * sizeBytes) / 1e6).toFixed(2)} MB/s`],
    ...latencies,
    ["Failed", whole(failed)],
    ...failures.map(({ code, count, message }) => [`  ${code}`, `${whole(count)}: ${message}`]),
  ];
  return `${table(rows)}\n`;
}

const whole = (value: number) => Math.round(value).toLocaleString("en-US");
const ms = (value: number) => `${value.toFixed(value < 10 ? 2 : 1)} ms`;
