import { type Command, Option } from "commander";
import { EntryTooLargeError, MenciusError } from "../client/errors.js";
import { itemToJson, transactionFrom, txnResultToJson } from "../client/kv-json.js";
import type { Kv } from "../client/kv-types.js";
import { quote } from "../common/text.js";
import { MAX_ENTRY_BYTES } from "../transport/client-frame.js";
import { parseJson, readStandardInput } from "./input.js";
import { holdLock } from "./lock.js";
import { clusterCommand, duration, type TargetOptions, wholeNumber, withClient } from "./options.js";
import { jsonLine, Output, shown } from "./output.js";

/** JSON may spend six characters on a byte, and more on layout. */
const MAX_TXN_JSON_BYTES = 8 * MAX_ENTRY_BYTES;

interface KvOptions extends TargetOptions {
  readonly prefix?: boolean;
  readonly json?: boolean;
  readonly lease?: number;
  readonly revision?: number;
  readonly local?: boolean;
  readonly atLeast?: number;
  readonly from?: number;
  readonly ttl?: number;
}

export function addKv(program: Command): void {
  const kv = program.command("kv").description("use the built-in key-value store");
  const command = (usage: string, description: string, parent = kv) => clusterCommand(parent, usage, description);
  const keyed = (usage: string, description: string) =>
    command(usage, description).option("--prefix", "all keys that start with KEY");
  const withKv = <T>(options: KvOptions, use: (kv: Kv) => Promise<T>) =>
    withClient(options, (client) => use(client.kv));
  const keysOf = (key: string, { prefix }: KvOptions) => (prefix ? { prefix: key } : key);

  command("put <key> [value]", "set KEY to VALUE or to standard input, and print the revision")
    .option("--lease <id>", "delete the key when this lease ends", wholeNumber(1))
    .action((key: string, value: string | undefined, options: KvOptions) =>
      withClient(options, async ({ kv }, { maxEntryBytes }) => {
        const limit = Math.min(maxEntryBytes, MAX_ENTRY_BYTES);
        const bytes = value ?? (await readStandardInput(limit));
        if (bytes === undefined)
          throw new EntryTooLargeError(`The value is too large: the limit is ${limit} bytes (limits.entryBytes)`);
        console.log((await kv.put(key, bytes, { lease: options.lease })).revision);
      }),
    );

  keyed("get <key>", "print a value or, with --prefix, keys and values")
    .option("--revision <n>", "as of this revision", wholeNumber(1))
    .option("--local", "read what the node has, with no WAN traffic")
    .addOption(
      new Option("--at-least <index>", "wait for this index only").argParser(wholeNumber(0)).conflicts("local"),
    )
    .option("--json", "print one JSON object for each key")
    .action((key: string, options: KvOptions) => withKv(options, (kv) => get(kv, key, options)));

  keyed("delete <key>", "delete keys, and print how many").action(async (key: string, options: KvOptions) => {
    console.log((await withKv(options, (kv) => kv.delete(keysOf(key, options)))).deleted);
  });

  command("txn [json]", "run a transaction, given as JSON here or on standard input").action(
    async (json: string | undefined, options: KvOptions) => {
      const given = json ?? (await readStandardInput(MAX_TXN_JSON_BYTES));
      if (given === undefined)
        throw new EntryTooLargeError(`The transaction is too large: its JSON is over ${MAX_TXN_JSON_BYTES} bytes`);
      const transaction = transactionFrom(parseJson(given, "The transaction"));
      process.stdout.write(jsonLine(txnResultToJson(await withKv(options, (kv) => kv.txn(transaction)))));
    },
  );

  keyed("watch <key>", "print changes: revision, type, key and value")
    .option("--from <revision>", "start at this revision", wholeNumber(1))
    .option("--json", "print one JSON object for each change")
    .action((key: string, options: KvOptions) =>
      withKv(options, async (kv) => {
        const output = new Output();
        for await (const event of kv.watch(keysOf(key, options), { from: options.from })) {
          if (options.json) await output.write(jsonLine(itemToJson(event)));
          else
            await output.write(
              `${event.modRevision}\t${event.type}\t`,
              shown(event.key),
              "\t",
              shown(event.value),
              "\n",
            );
        }
      }),
    );

  const lease = kv.command("lease").description("grant, renew and revoke leases");
  command("grant", "grant a lease, and print its id", lease)
    .argument("<ttl>", "its time to live, such as 10s", duration)
    .action(async (ttlMs: number, options: KvOptions) => console.log(await withKv(options, (kv) => kv.grant(ttlMs))));
  for (const verb of ["renew", "revoke"] as const) {
    command(verb, `${verb} a lease`, lease)
      .argument("<id>", "the lease", wholeNumber(1))
      .action((id: number, options: KvOptions) => withKv(options, (kv) => kv[verb](id)));
  }

  command("lock <name> [command...]", "hold a lock until Ctrl-C, or while COMMAND runs with MENCIUS_LOCK_TOKEN set")
    .option("--ttl <ms>", "how long the lock outlives this process if it is killed", duration)
    .action((name: string, words: string[], options: KvOptions) =>
      withKv(options, (kv) => holdLock(kv, name, words, options.ttl)),
    );
}

async function get(kv: Kv, key: string, { prefix, json, revision, local, atLeast }: KvOptions): Promise<void> {
  const options = {
    revision,
    consistency: local ? ("local" as const) : atLeast === undefined ? undefined : { atLeast },
  };
  const output = new Output();
  const found = prefix ? undefined : await kv.get(key, options);
  if (!prefix && !found) throw new MenciusError("NOT_FOUND", `There is no key ${quote(key)}`);
  for await (const item of found ? [found] : kv.scan({ prefix: key }, options)) {
    if (json) await output.write(jsonLine(itemToJson(item)));
    else await output.write(...(prefix ? [shown(item.key), "\t"] : []), shown(item.value), "\n");
  }
  output.flush();
}
