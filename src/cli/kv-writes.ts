import { type Command, Option } from "commander";
import { EntryTooLargeError, InvalidArgumentError } from "../client/errors.js";
import { deleteResultToJson, putResultToJson, transactionFrom, txnResultToJson } from "../client/kv-json.js";
import type { KeyValue, PutFields } from "../client/kv-types.js";
import { MAX_ENTRY_BYTES } from "../transport/client-frame.js";
import { readStandardInput } from "./input.js";
import { consistencyOf, itemLine, type KvOptions, keyedCommand, keysOf, withKv, withReadLevels } from "./kv-support.js";
import { clusterCommand, wholeNumber, withClient } from "./options.js";
import { jsonLine, Output } from "./output.js";

/** JSON may spend six characters on a byte, and more on layout. */
const MAX_TXN_JSON_BYTES = 8 * MAX_ENTRY_BYTES;

interface WriteOptions extends KvOptions, PutFields {
  readonly readOnly?: boolean;
}

export function addWriteCommands(parent: Command): void {
  clusterCommand(parent, "put <key> [value]", "set KEY to VALUE or to standard input, and print the revision")
    .option("--lease <id>", "delete the key when this lease ends", wholeNumber(1))
    .option("--previous", "then print the value that was replaced")
    .option("--keep-value", "keep the key's value, and take none")
    .addOption(new Option("--keep-lease", "keep the key's lease").conflicts("lease"))
    .option("--json", "print the result as JSON")
    .action(put);

  keyedCommand(parent, "delete <key>", "delete keys, and print how many")
    .option("--previous", "then print what was deleted, as get would")
    .option("--json", "print the result as JSON")
    .action(async (key: string, options: WriteOptions) => {
      const result = await withKv(options, (kv) => kv.delete(keysOf(key, options), { previous: options.previous }));
      if (options.json) process.stdout.write(jsonLine(deleteResultToJson(result)));
      else await printOutcome(result.deleted, result.previous ?? [], options);
    });

  withReadLevels(clusterCommand(parent, "txn [json]", "run a transaction, given as JSON here or on standard input"))
    .option("--read-only", "serve it as a read, with no entry; --local and --at-least do that too")
    .action(txn);
}

async function put(key: string, value: string | undefined, options: WriteOptions): Promise<void> {
  const { lease, previous, keepValue, keepLease } = options;
  if (keepValue && value !== undefined) throw new InvalidArgumentError("Give a value or --keep-value, not both");
  const result = await withClient(options, async ({ kv }, { maxEntryBytes }) => {
    const fields = { lease, previous, keepLease };
    if (keepValue) return kv.put(key, undefined, { ...fields, keepValue });
    return kv.put(key, value ?? (await readValue(Math.min(maxEntryBytes, MAX_ENTRY_BYTES))), fields);
  });
  if (options.json) process.stdout.write(jsonLine(putResultToJson(result)));
  else await printOutcome(result.revision, result.previous ? [result.previous] : [], options);
}

async function readValue(limit: number): Promise<Buffer> {
  const bytes = await readStandardInput(limit);
  if (!bytes) throw new EntryTooLargeError(`The value is too large: the limit is ${limit} bytes (limits.entryBytes)`);
  return bytes;
}

async function txn(json: string | undefined, options: WriteOptions): Promise<void> {
  const given = json ?? (await readStandardInput(MAX_TXN_JSON_BYTES));
  if (given === undefined)
    throw new EntryTooLargeError(`The transaction is too large: its JSON is over ${MAX_TXN_JSON_BYTES} bytes`);
  const { parseJson } = await import("./parse-json.js");
  const transaction = transactionFrom(parseJson(given, "The transaction"));
  const consistency = consistencyOf(options) ?? (options.readOnly ? "linearizable" : undefined);
  process.stdout.write(jsonLine(txnResultToJson(await withKv(options, (kv) => kv.txn(transaction, { consistency })))));
}

async function printOutcome(number: number, previous: readonly KeyValue[], options: KvOptions): Promise<void> {
  const output = new Output();
  await output.write(`${number}\n`);
  for (const item of previous) await output.write(...itemLine(item, options));
  output.flush();
}
