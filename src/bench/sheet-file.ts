import { ConfigError } from "../client/errors.js";
import { messageOf } from "../common/text.js";
import { readTextFile } from "../common/text-file.js";
import { parseSource } from "../config/source.js";
import { csvSheet } from "./csv-sheet.js";
import { RoundTripSheet } from "./round-trips.js";

const YAML_SHAPE = "expected each site with its round trips to others, such as ca: { va: 83, ir: 170 }";

/** Reads round trips from YAML or JSON if the file's name says so, and otherwise from CSV. */
export async function readSheet(file: string): Promise<RoundTripSheet> {
  let text: string;
  try {
    text = readTextFile(file);
  } catch (error) {
    throw new ConfigError(`Cannot read the round trips in ${file}: ${messageOf(error)}`);
  }
  const sheet = /\.(ya?ml|json)$/i.test(file) ? yamlSheet(text, file) : csvSheet(checked(text, file), file);
  sheet.doubtNames();
  return sheet;
}

function yamlSheet(text: string, file: string): RoundTripSheet {
  const { content, locate } = parseSource(text, file);
  const entriesOf = (value: unknown, path: string[]): [string, unknown][] => {
    if (typeof value !== "object" || Array.isArray(value)) throw new ConfigError(`${locate(path)}: ${YAML_SHAPE}`);
    return Object.entries(value ?? {});
  };
  const sheet = new RoundTripSheet(file);
  for (const [from, others] of entriesOf(content, [])) {
    sheet.addSite(from, locate([from]));
    for (const [to, value] of entriesOf(others, [from])) {
      const place = locate([from, to]);
      if (value !== null && typeof value !== "string") throw new ConfigError(`${place}: ${YAML_SHAPE}`);
      sheet.add(from, to, value ?? "", place);
    }
  }
  return sheet;
}

function checked(text: string, file: string): string {
  const line = text.split("\n").findIndex((each) => each.includes("\0") || each.includes("\ufffd"));
  if (line >= 0) throw new ConfigError(`${file}:${line + 1}: not text in UTF-8 or UTF-16; save the table as CSV UTF-8`);
  return text;
}
