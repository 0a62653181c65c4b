import { type Command, Option } from "commander";
import { InvalidArgumentError, MenciusError } from "../client/errors.js";
import { FILTERS } from "../client/kv-encoding.js";
import { itemToJson } from "../client/kv-json.js";
import type { KeyValue, Kv, Selector, WatchOptions } from "../client/kv-types.js";
import { quote } from "../common/text.js";
import { SORT_TARGETS } from "../kv/selection.js";
import { consistencyOf, itemLine, type KvOptions, keyedCommand, keysOf, withKv, withReadLevels } from "./kv-support.js";
import { wholeNumber } from "./options.js";
import { jsonLine, Output, shown } from "./output.js";

/** The options that choose among the keys of a prefix. */
const SELECTING = ["keysOnly", "limit", "sortBy", "order", ...Object.keys(FILTERS)];

type GetOptions = KvOptions & Selector;

export function addReadCommands(parent: Command): void {
  const count = new Option("--count", "print only how many keys there are").conflicts(SELECTING);
  withReadLevels(keyedCommand(parent, "get <key>", "print a value or, with --prefix, keys and values"))
    .option("--revision <n>", "as of this revision", wholeNumber(1))
    .option("--json", "print one JSON object for each key")
    .addOption(count)
    .optionsGroup("With --prefix:")
    .option("--keys-only", "leave out the values")
    .option("--limit <n>", "at most this many keys", wholeNumber(1))
    .addOption(new Option("--sort-by <field>", "default: key").choices(SORT_TARGETS))
    .addOption(new Option("--order <order>", "default: ascending").choices(["ascending", "descending"]))
    .option("--min-create-revision <n>", "only keys created at this revision or later", wholeNumber(0))
    .option("--max-create-revision <n>", "only keys created at this revision or earlier", wholeNumber(0))
    .option("--min-mod-revision <n>", "only keys last changed at this revision or later", wholeNumber(0))
    .option("--max-mod-revision <n>", "only keys last changed at this revision or earlier", wholeNumber(0))
    .action((key: string, options: GetOptions, command: Command) => {
      const given = command.options.find(
        (each) => SELECTING.includes(each.attributeName()) && each.attributeName() in options,
      );
      if (given && !options.prefix) throw new InvalidArgumentError(`${given.long} needs --prefix`);
      return withKv(options, (kv) => (options.count ? printCount : printItems)(kv, key, options));
    });

  keyedCommand(parent, "watch <key>", "print changes: revision, type, key and value")
    .option("--from <revision>", "start at this revision", wholeNumber(1))
    .option("--previous", "also print the value before each change, if there was one")
    .addOption(new Option("--only <type>", "leave out the other type").choices(["put", "delete"]))
    .option("--json", "print one JSON object for each change")
    .action((key: string, options: KvOptions & WatchOptions) => withKv(options, (kv) => watch(kv, key, options)));
}

async function printCount(kv: Kv, key: string, options: GetOptions): Promise<void> {
  const count = await kv.count(keysOf(key, options), {
    revision: options.revision,
    consistency: consistencyOf(options),
  });
  process.stdout.write(jsonLine(options.json ? { count } : count));
}

async function printItems(kv: Kv, key: string, options: GetOptions): Promise<void> {
  const output = new Output();
  let left = options.limit ?? Infinity;
  for await (const item of await itemsOf(kv, key, options)) {
    if (options.json) await output.write(jsonLine(itemToJson(item)));
    else await output.write(...(options.keysOnly ? [shown(item.key), "\n"] : itemLine(item, options)));
    if (--left === 0) break;
  }
  output.flush();
}

async function itemsOf(
  kv: Kv,
  key: string,
  options: GetOptions,
): Promise<Iterable<KeyValue> | AsyncIterable<KeyValue>> {
  const { revision, limit, keysOnly, sortBy = "key", order = "ascending" } = options;
  const read = { revision, consistency: consistencyOf(options) };
  if (!options.prefix) {
    const found = await kv.get(key, read);
    if (!found) throw new MenciusError("NOT_FOUND", `There is no key ${quote(key)}`);
    return [found];
  }
  const { minCreateRevision, maxCreateRevision, minModRevision, maxModRevision } = options;
  const selected = { ...read, limit, keysOnly, minCreateRevision, maxCreateRevision, minModRevision, maxModRevision };
  // Only ascending keys come in pages.
  if (sortBy === "key" && order === "ascending") return kv.scan({ prefix: key }, selected);
  return (await kv.range({ prefix: key }, { ...selected, sortBy, order })).items;
}

async function watch(kv: Kv, key: string, options: KvOptions & WatchOptions): Promise<void> {
  const { from, previous, only } = options;
  const output = new Output();
  for await (const { previous: before, ...event } of kv.watch(keysOf(key, options), { from, previous, only })) {
    if (options.json) {
      await output.write(jsonLine({ ...itemToJson(event), previous: before && itemToJson(before) }));
    } else {
      const values = before ? [shown(event.value), "\t", shown(before.value)] : [shown(event.value)];
      await output.write(`${event.modRevision}\t${event.type}\t`, shown(event.key), "\t", ...values, "\n");
    }
  }
}
