import { type Command, Option } from "commander";
import { MenciusError } from "../client/errors.js";
import type { AppendOptions, Client } from "../client/types.js";
import { messageOf } from "../common/text.js";
import { MiB } from "../common/units.js";
import { standardInput } from "./input.js";
import { clusterCommand, type TargetOptions, withClient } from "./options.js";
import { Output } from "./output.js";

const WINDOW_LINES = 8192;
const WINDOW_BYTES = 8 * MiB;
const NEWLINE = 10;

export function addAppend(program: Command): void {
  clusterCommand(program, "append [text]", "append TEXT, or each line of standard input, and print each index")
    .addOption(
      new Option("--ack <level>", "with site, no index is printed").choices(["global", "site"]).default("global"),
    )
    .option("--topic <name>", "add the entries to a topic; may be repeated", (name, names: string[] = []) => [
      ...names,
      name,
    ])
    .action((text: string | undefined, options: TargetOptions & Pick<AppendOptions, "ack"> & { topic?: string[] }) =>
      withClient(options, async (client, { maxEntryBytes }) => {
        const how = { ack: options.ack, topics: options.topic };
        if (text === undefined) return appendLines(client, lines(standardInput(), maxEntryBytes), how);
        const { index } = await client.append(text, how);
        if (index) console.log(index);
      }),
    );
}

/** Keeps many lines in flight and prints their indexes in order. It stops reading at the first failure. */
async function appendLines(client: Client, input: AsyncIterable<Buffer>, how: AppendOptions): Promise<void> {
  const output = new Output();
  let printed = Promise.resolve();
  let failure: { readonly line: number; readonly error: unknown } | undefined;
  let [sent, done, openBytes] = [0, 0, 0];
  let onProgress = () => {};

  const report = async (line: number, outcome: { index?: number; error?: unknown }, bytes: number) => {
    if (outcome.error) failure ??= { line, error: outcome.error };
    if (failure) process.stdin.destroy();
    else if (outcome.index) await output.write(`${outcome.index}\n`);
    done++;
    openBytes -= bytes;
    onProgress();
  };
  try {
    for await (const data of input) {
      if (failure) break;
      const line = ++sent;
      const outcome = client.append(data, how).catch((error: unknown) => ({ error }));
      printed = printed.then(async () => report(line, await outcome, data.length));
      openBytes += data.length;
      while (sent - done >= WINDOW_LINES || openBytes >= WINDOW_BYTES) {
        await new Promise<void>((resolve) => {
          onProgress = resolve;
        });
      }
    }
  } catch (error) {
    await printed;
    failure ??= { line: sent + 1, error };
  }
  await printed;
  output.flush();
  if (!failure) return;
  const later = sent > failure.line ? ` Lines up to ${sent} were already on their way, and may be in the stream.` : "";
  throw new MenciusError("APPEND_FAILED", `Line ${failure.line}: ${messageOf(failure.error)}.${later}`);
}

/** Splits at line feeds only, so that every other byte arrives as it is. */
async function* lines(input: AsyncIterable<Buffer>, maxBytes: number): AsyncGenerator<Buffer> {
  let rest: Buffer = Buffer.alloc(0);
  let isFirst = true;
  const checked = (line: Buffer) => {
    if (isFirst && isUtf16(line))
      throw new Error("the input is UTF-16, which cannot be split byte for byte; convert it to UTF-8");
    if (line.length > maxBytes) throw new Error(`too large: the limit is ${maxBytes} bytes (limits.entryBytes)`);
    return line;
  };
  for await (const chunk of input) {
    rest = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
    for (let end = rest.indexOf(NEWLINE); end >= 0; end = rest.indexOf(NEWLINE)) {
      yield checked(rest.subarray(0, end));
      isFirst = false;
      rest = rest.subarray(end + 1);
    }
    checked(rest);
  }
  if (rest.length > 0) yield rest;
}

/** Lines may be binary, so a byte-order mark alone is not enough. */
function isUtf16(line: Buffer): boolean {
  return ["fffe", "feff"].includes(line.toString("hex", 0, 2)) && line.includes(0);
}
