import { stripComments } from "jsonc-parser";
import { isMap, isNode, isScalar, isSeq, Lexer, LineCounter, Parser, parseDocument, visit } from "yaml";
import { ConfigError } from "../client/errors.js";
import { messageOf, printable } from "../common/text.js";
import { readTextFile } from "../common/text-file.js";

const MAX_DEPTH = 64;

export type Path = readonly (string | number)[];

/** What a user wrote, and a way to point at a place in it. */
export interface Source {
  readonly content: unknown;
  locate(path: Path): string;
}

/** Reads a configuration file. */
export function readSource(file: string): Source {
  let text: string;
  try {
    text = readTextFile(file);
  } catch (error) {
    throw new ConfigError(`Cannot read the configuration file ${file}: ${messageOf(error)}`);
  }
  if (!text.trim()) throw new ConfigError(`${file}: the file is empty; it needs at least cluster and sites`);
  return parseSource(text, file);
}

/** Parses YAML or JSON as editors save it. Every scalar stays a string, so that `01` or `no` can be a name. */
export function parseSource(saved: string, file: string): Source {
  // A stray byte in a comment does no harm, so only keys and values are checked for those, after parsing.
  if (saved.includes("\0")) throw new ConfigError(`${file}: not a text file in UTF-8 or UTF-16`);
  const decoded = plainSpaces(saved);
  const isJson = /^\s*(\{|\/\/|\/\*)/.test(decoded);
  const lineCounter = new LineCounter();
  const text = isJson ? stripComments(decoded, " ").replaceAll("\t", " ") : decoded;
  checkDepth(text, file);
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

/** Building a document takes a call for each level, whereas the parser below it keeps a stack of its own. */
function checkDepth(text: string, file: string): void {
  const parser = new Parser();
  for (const lexeme of new Lexer().lex(text)) {
    Array.from(parser.next(lexeme));
    if (parser.stack.length <= MAX_DEPTH) continue;
    const line = text.slice(0, parser.offset).split("\n").length;
    throw new ConfigError(`${file}:${line}: lists and mappings are nested too deeply here`);
  }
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
