import { visit } from "jsonc-parser";
import { InvalidArgumentError } from "../client/errors.js";
import { decodeText, encodingOf, messageOf, quote } from "../common/text.js";

/** Enough for the deepest transaction, which takes three levels for each of its own. */
const MAX_JSON_DEPTH = 100;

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
