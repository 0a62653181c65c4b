import { type Command, Option } from "commander";
import { MenciusError } from "../client/errors.js";
import { leaderToJson } from "../client/kv-json.js";
import type { Kv, Leader, Lock, LockOptions } from "../client/kv-types.js";
import { quote } from "../common/text.js";
import { consistencyOf, type KvOptions, withKv, withReadLevels } from "./kv-support.js";
import { holdLock } from "./lock.js";
import { clusterCommand, duration, withClient } from "./options.js";
import { jsonLine, Output, shown } from "./output.js";

interface HoldOptions extends KvOptions {
  readonly ttl?: number;
  readonly wait?: number;
}

export function addLockCommands(parent: Command): void {
  const holding = (usage: string, action: string, what: string) =>
    clusterCommand(parent, usage, `${action} until Ctrl-C, or while COMMAND runs with MENCIUS_LOCK_TOKEN set`)
      .option("--ttl <ms>", `how long the ${what} outlives this process if it is killed`, duration)
      .option("--wait <ms>", "give up after waiting this long (default: never)", duration);

  holding("lock <name> [command...]", "hold a lock", "lock").action(
    (name: string, job: string[], options: HoldOptions) =>
      hold(`lock ${quote(name)}`, job, options, (kv, waiting) => kv.lock(name, waiting)),
  );

  holding("elect <name> <value> [command...]", "lead an election, showing VALUE,", "leadership").action(
    (name: string, value: string, job: string[], options: HoldOptions) =>
      hold(`leadership of ${quote(name)}`, job, options, async (kv, waiting) => {
        const { token, key, signal, resign } = await kv.campaign(name, value, waiting);
        return { token, key, signal, release: resign };
      }),
  );

  withReadLevels(clusterCommand(parent, "leader <name>", "print the value of an election's leader"))
    .addOption(new Option("--follow", "then print each new leader or value").conflicts(["local", "atLeast"]))
    .option("--json", "print one JSON object for each, with its token")
    .action((name: string, options: KvOptions & { follow?: boolean }) =>
      withKv(options, async (kv) => {
        const output = new Output();
        for await (const leader of options.follow ? kv.observe(name) : [await leaderOf(kv, name, options)]) {
          await output.write(...(options.json ? [jsonLine(leaderToJson(leader))] : [shown(leader.value), "\n"]));
        }
        output.flush();
      }),
    );
}

function hold(
  subject: string,
  job: string[],
  options: HoldOptions,
  take: (kv: Kv, waiting: LockOptions) => Promise<Lock>,
): Promise<void> {
  return withClient(options, (client) =>
    holdLock(subject, job, (signal) =>
      take(client.kv, { ttlMs: options.ttl, timeoutMs: options.wait, signal }).catch(async (error: unknown) => {
        // This waits for the claim to be withdrawn, which would else hold up the queue until its lease ran out.
        await client.close();
        throw error;
      }),
    ),
  );
}

async function leaderOf(kv: Kv, name: string, options: KvOptions): Promise<Leader> {
  const leader = await kv.leader(name, { consistency: consistencyOf(options) });
  if (!leader) throw new MenciusError("NOT_FOUND", `The election ${quote(name)} has no candidate`);
  return leader;
}
