import type { Command } from "commander";
import { InvalidArgumentError, MenciusError } from "../client/errors.js";
import { aliasFrom, leaseToJson } from "../client/kv-json.js";
import type { Kv, LeaseStatus } from "../client/kv-types.js";
import { jsonBytes } from "../common/text.js";
import { consistencyOf, type KvOptions, withKv, withReadLevels } from "./kv-support.js";
import { clusterCommand, duration, wholeNumber } from "./options.js";
import { jsonLine, Output, shown } from "./output.js";

const COLUMNS = "id, alias, time to live and time left in ms, and number of keys";

interface LeaseOptions extends KvOptions {
  readonly alias?: bigint;
  readonly keys?: boolean;
}

export function addLeaseCommands(parent: Command): void {
  const lease = parent.command("lease").description("grant, renew, revoke and inspect leases");
  clusterCommand(lease, "grant", "grant a lease, and print its id")
    .argument("<ttl>", "its time to live, such as 10s", duration)
    .option("--alias <n>", "a second name of your choice: a signed 64-bit number", aliasFrom)
    .action(async (ttlMs: number, options: LeaseOptions) =>
      console.log(await withKv(options, (kv) => kv.grant(ttlMs, { alias: options.alias }))),
    );

  for (const verb of ["renew", "revoke"] as const) {
    clusterCommand(lease, verb, `${verb} a lease`)
      .argument("<id>", "the lease", wholeNumber(1))
      .action((id: number, options: KvOptions) => withKv(options, (kv) => kv[verb](id)));
  }

  withReadLevels(clusterCommand(lease, "show", `print a lease's ${COLUMNS}`))
    .argument("[id]", "the lease", wholeNumber(1))
    .option("--alias <n>", "find it by its alias instead", aliasFrom)
    .option("--keys", "then print each of its keys")
    .option("--json", "print one JSON object for the lease, and one for each key")
    .action((id: number | undefined, options: LeaseOptions) => {
      const named = id ?? options.alias;
      if (!named || (id && options.alias)) throw new InvalidArgumentError("Give either an id or --alias");
      return withKv(options, (kv) => show(kv, named, options));
    });

  withReadLevels(clusterCommand(lease, "list", `print each live lease's ${COLUMNS}`))
    .option("--json", "print one JSON object for each lease")
    .action((options: KvOptions) => withKv(options, (kv) => list(kv, options)));
}

async function show(kv: Kv, lease: number | bigint, options: LeaseOptions): Promise<void> {
  const read = async (named: number | bigint, from?: Uint8Array) => {
    const found = await kv.timeToLive(named, { keys: options.keys, from, consistency: consistencyOf(options) });
    if (found) return found;
    const kind = typeof named === "bigint" ? "alias" : "id";
    throw new MenciusError("LEASE_NOT_FOUND", `No live lease has the ${kind} ${named}`);
  };
  const output = new Output();
  let page = await read(lease);
  await output.write(lineOf(page, options));
  for (;;) {
    for (const key of page.keys ?? []) {
      await output.write(...(options.json ? [jsonLine(jsonBytes("key", key))] : [shown(key), "\n"]));
    }
    if (!page.next) return output.flush();
    page = await read(page.id, page.next);
  }
}

async function list(kv: Kv, options: KvOptions): Promise<void> {
  const output = new Output();
  let from: number | undefined;
  do {
    const { items, next } = await kv.leases({ from, consistency: consistencyOf(options) });
    for (const item of items) await output.write(lineOf(item, options));
    from = next;
  } while (from);
  output.flush();
}

function lineOf({ id, alias, ttlMs, remainingMs, keyCount }: LeaseStatus, { json }: KvOptions): string {
  const status = { id, alias, ttlMs, remainingMs, keyCount };
  return json ? jsonLine(leaseToJson(status)) : `${Object.values(status).join("\t")}\n`;
}
