import { readFile } from "node:fs/promises";
import { stripComments } from "jsonc-parser";
import { isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit } from "yaml";
import { ConfigError } from "../client/errors.js";
import { decodeText, messageOf, printable } from "../common/text.js";

export type Path = readonly (string | number)[];

/** What a user wrote, and a way to point at a place in it. */
export interface Source {
  readonly content: unknown;
  locate(path: Path): string;
}

/** Reads YAML or JSON as editors save it. Every scalar stays a string, so that `01` or `no` can be a name. */
export async function readSource(file: string): Promise<Source> {
  const bytes = await readFile(file).catch((error: unknown) => {
    throw new ConfigError(`Cannot read the configuration file ${file}: ${messageOf(error)}`);
  });
  const decoded = plainSpaces(decode(bytes, file).replace(/\r\n?/g, "\n"));
  if (!decoded.trim()) throw new ConfigError(`${file}: the file is empty; it needs at least cluster and sites`);
  const isJson = /^\s*(\{|\/\/|\/\*)/.test(decoded);
  const lineCounter = new LineCounter();
  const text = isJson ? stripComments(decoded, " ").replaceAll("\t", " ") : decoded;
  const document = parseDocument(text, { schema: "failsafe", merge: true, prettyErrors: false, lineCounter });
  const place = (offset: number) => `${file}:${lineCounter.linePos(offset).line}:${lineCounter.linePos(offset).col}`;
  const [error] = document.errors;
  const fence = error ? text.search(/^```/m) : -1;
  if (fence >= 0) throw new ConfigError(`${place(fence)}: remove this Markdown fence; it is not YAML or JSON`);
  if (error) throw new ConfigError(`${place(error.pos[0])}: ${printable(error.message)}`);

  visit(document, {
    Scalar(key, scalar) {
      if (String(scalar.value).includes("\ufffd")) {
        throw new ConfigError(`${place(scalar.range?.[0] ?? 0)}: this text is not valid UTF-8; save the file as UTF-8`);
      }
      if (key === "value" && scalar.type === "PLAIN" && /^(|~|null)$/.test(String(scalar.value))) scalar.value = null;
    },
  });
  try {
    return { content: document.toJS(), locate: (path) => place(offsetOf(document.contents, path) ?? 0) };
  } catch (cause) {
    throw new ConfigError(`${file}: ${printable(messageOf(cause))}`);
  }
}

function decode(bytes: Buffer, file: string): string {
  // A stray byte in a comment does no harm, so only keys and values are checked, after parsing.
  const text = decodeText(bytes);
  if (text.includes("\0")) throw new ConfigError(`${file}: not a text file in UTF-8 or UTF-16`);
  return text;
}

/** Text copied from a web page has no-break spaces where YAML needs plain ones: in the indent, and after a key. */
function plainSpaces(text: string): string {
  return text.replace(/^[ \u00a0-]*(?:"?\w+"?:[ \u00a0]*)?/gm, (start) => start.replaceAll("\u00a0", " "));
}

/** Where the deepest part of `path` that exists is written. */
function offsetOf(node: unknown, [step, ...rest]: Path): number | undefined {
  if (isSeq(node) && typeof step === "number") return offsetOf(node.items[step], rest);
  const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && key.value === step) : undefined;
  if (pair) return offsetOf(rest.length > 0 ? pair.value : pair.key, rest);
  return isNode(node) ? node.range?.[0] : undefined;
}
