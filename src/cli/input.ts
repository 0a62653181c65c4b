import { isUtf8 } from "node:buffer";
import { fstatSync, readFileSync } from "node:fs";
import { visit } from "jsonc-parser";
import { InvalidArgumentError } from "../client/errors.js";
import { decodeText, encodingOf, messageOf, quote } from "../common/text.js";

/** Enough for the deepest transaction, which takes three levels for each of its own. */
const MAX_JSON_DEPTH = 100;

/** Node turns the bytes of an argument that are not UTF-8 into U+FFFD, which would then be stored. */
export function checkArguments(args: readonly string[]): void {
  if (!args.some((text) => text.includes("\ufffd"))) return;
  const given = argumentBytes().slice(-args.length);
  const wrong = args.find((text, place) => {
    const bytes = given[place];
    return text.includes("\ufffd") && !(bytes && isUtf8(bytes));
  });
  if (wrong === undefined) return;
  throw new InvalidArgumentError(
    `The argument ${quote(wrong)} is not valid UTF-8; pass other bytes on standard input, or as Base64 in kv txn`,
  );
}

/** Only Linux shows these. Elsewhere a U+FFFD that was meant cannot be told from damage, and is refused too. */
function argumentBytes(): Buffer[] {
  try {
    const words = readFileSync("/proc/self/cmdline", "latin1").split("\0").slice(0, -1);
    return words.map((word) => Buffer.from(word, "latin1"));
  } catch {
    return [];
  }
}

export function standardInput(): AsyncIterable<Buffer> {
  // Node presents these as an empty stream.
  const kind = fstatSync(0);
  if (kind.isDirectory()) throw new InvalidArgumentError("Standard input is a directory");
  if (kind.isBlockDevice()) throw new InvalidArgumentError("Standard input is a block device; use a pipe");
  return process.stdin;
}

/** All of standard input, or undefined as soon as it is longer than `maxBytes`. */
export async function readStandardInput(maxBytes: number): Promise<Buffer | undefined> {
  const chunks: Buffer[] = [];
  let total = 0;
  for await (const chunk of standardInput()) {
    total += chunk.length;
    if (total > maxBytes) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Parses JSON, and refuses what `JSON.parse` would silently change or drop. `what` starts each message. */
export function parseJson(given: string | Buffer, what: string): unknown {
  const text = typeof given === "string" ? given.replace(/^\ufeff/, "") : exactText(given, what);
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch (error) {
    throw new InvalidArgumentError(`${what} is not JSON: ${text.trim() ? messageOf(error) : "it is empty"}`);
  }
  const fields: Set<string>[] = [];
  const enter = () => {
    if (fields.push(new Set()) > MAX_JSON_DEPTH)
      throw new InvalidArgumentError(`${what} is nested deeper than ${MAX_JSON_DEPTH} levels`);
  };
  const leave = () => void fields.pop();
  visit(text, {
    onObjectBegin: enter,
    onArrayBegin: enter,
    onObjectEnd: leave,
    onArrayEnd: leave,
    onObjectProperty(name, _offset, _length, line) {
      if (fields.at(-1)?.has(name))
        throw new InvalidArgumentError(`${what} repeats the field ${quote(name)} in line ${line + 1}`);
      fields.at(-1)?.add(name);
    },
  });
  return json;
}

function exactText(bytes: Buffer, what: string): string {
  const encoding = encodingOf(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const [before = ""] = decodeText(bytes).split("\ufffd", 1);
    const place = `line ${before.split("\n").length}, after ${quote(before.slice(-20))}`;
    throw new InvalidArgumentError(
      `${what} is not valid ${encoding.toUpperCase()} in ${place}; save it as UTF-8, or give such bytes as Base64`,
    );
  }
}
