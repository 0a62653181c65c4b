import { isUtf8 } from "node:buffer";
import { fstatSync, readFileSync } from "node:fs";
import { InvalidArgumentError } from "../client/errors.js";
import { quote } from "../common/text.js";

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
