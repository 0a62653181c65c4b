import type { Command } from "commander";
import type { StoreUsage } from "../client/kv-types.js";
import { type KvOptions, withKv } from "./kv-support.js";
import { clusterCommand, size, wholeNumber } from "./options.js";
import { jsonLine, table } from "./output.js";

export function addMaintenanceCommands(parent: Command): void {
  clusterCommand(parent, "compact", "discard the history before REVISION, on every node")
    .argument("<revision>", "the oldest revision to keep", wholeNumber(1))
    .action(async (revision: number, options: KvOptions) => void (await withKv(options, (kv) => kv.compact(revision))));

  clusterCommand(parent, "usage", "print the store's size, quota and revisions")
    .option("--json", "print them as JSON")
    .action(async (options: KvOptions) => printUsage(await withKv(options, (kv) => kv.usage()), options));

  clusterCommand(parent, "quota", "limit the size of the store's keys and values, and print its usage")
    .argument("<size>", "such as 2GiB, or 0 for no limit", size)
    .option("--json", "print the usage as JSON")
    .action(async (bytes: number, options: KvOptions) =>
      printUsage(await withKv(options, (kv) => kv.setQuota(bytes)), options),
    );
}

function printUsage(usage: StoreUsage, { json }: KvOptions): void {
  const rows = [
    ["Size", `${usage.bytes} bytes`],
    ["Quota", usage.quotaBytes ? `${usage.quotaBytes} bytes` : "none"],
    ["Revision", usage.revision],
    ["Compacted to", usage.compactedRevision || "never"],
  ];
  process.stdout.write(json ? jsonLine(usage) : `${table(rows)}\n`);
}
