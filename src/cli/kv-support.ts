// What the commands of the key-value store share.

import { type Command, Option } from "commander";
import type { KeyRange, KeyValue, Kv } from "../client/kv-types.js";
import type { ReadOptions } from "../client/types.js";
import { clusterCommand, type TargetOptions, wholeNumber, withClient } from "./options.js";
import { shown } from "./output.js";

export interface KvOptions extends TargetOptions {
  readonly json?: boolean;
  readonly prefix?: boolean;
  readonly local?: boolean;
  readonly atLeast?: number;
}

export function withKv<T>(options: TargetOptions, use: (kv: Kv) => Promise<T>): Promise<T> {
  return withClient(options, (client) => use(client.kv));
}

export function keyedCommand(parent: Command, usage: string, description: string): Command {
  return clusterCommand(parent, usage, description).option("--prefix", "all keys that start with KEY");
}

export function keysOf(key: string, { prefix }: KvOptions): string | KeyRange {
  return prefix ? { prefix: key } : key;
}

export function withReadLevels(command: Command): Command {
  return command
    .option("--local", "read what the node has, with no WAN traffic")
    .addOption(
      new Option("--at-least <index>", "wait for this index only").argParser(wholeNumber(0)).conflicts("local"),
    );
}

export function consistencyOf({ local, atLeast }: KvOptions): ReadOptions["consistency"] {
  if (local) return "local";
  return atLeast === undefined ? undefined : { atLeast };
}

/** The parts of an item's line. Its key is shown only if the command was not given it. */
export function itemLine({ key, value }: KeyValue, { prefix }: KvOptions): (string | Uint8Array)[] {
  return [...(prefix ? [shown(key), "\t"] : []), shown(value), "\n"];
}
