import convict from "convict";
import leven from "leven";
import { messageOf, printable, quote } from "../common/text.js";
import { type Schema, Setting } from "./schema.js";
import type { Path } from "./source.js";

export type Complain = (path: Path, problem: string) => void;

/** Checks one mapping against its schema, and fills in defaults. Returns undefined after any complaint. */
export function readSection<T>(schema: Schema, written: unknown, path: Path, complain: Complain): T | undefined {
  let sound = true;
  const given = parse(schema, written, path, (where, problem) => {
    sound = false;
    complain(where, problem);
  });
  if (!sound) return undefined;
  // An embedded node must not take settings from its host's command line or environment.
  const section = convict<T>(convictSchema(schema) as convict.Schema<T>, { args: [], env: {} });
  return section.load(given).validate({ allowed: "strict" }).getProperties() as T;
}

/** convict reports neither where a setting is written nor what was meant, so its input is checked first. */
function parse(schema: Schema, written: unknown, path: Path, complain: Complain): Record<string, unknown> {
  const known = Object.keys(schema);
  if (typeof written !== "object" || written === null || Array.isArray(written)) {
    complain(path, `must be a mapping with the keys ${known.join(", ")}, not ${quote(written)}`);
    return {};
  }
  const given = new Map(Object.entries(written));
  for (const key of given.keys()) {
    if (!known.includes(key)) complain([...path, printable(key)], `is not a setting; ${advice(key, known)}`);
  }
  const parsed: Record<string, unknown> = {};
  for (const [key, rule] of Object.entries(schema)) {
    const value = given.get(key);
    if (value === undefined || value === null) {
      if (rule instanceof Setting && rule.fallback === undefined) complain([...path, key], "is missing");
    } else if (rule instanceof Setting) {
      try {
        parsed[key] = rule.format(value);
      } catch (error) {
        complain([...path, key], `${messageOf(error)}, not ${quote(value)}`);
      }
    } else {
      parsed[key] = parse(rule, value, [...path, key], complain);
    }
  }
  return parsed;
}

function advice(key: string, known: readonly string[]): string {
  const distance = (candidate: string) => leven(key.toLowerCase(), candidate.toLowerCase());
  const [closest = ""] = known.toSorted((a, b) => distance(a) - distance(b));
  return distance(closest) <= Math.max(2, closest.length / 3) ? `did you mean ${closest}?` : `use ${known.join(", ")}`;
}

function convictSchema(schema: Schema): object {
  const convert = (rule: Setting | Schema) =>
    rule instanceof Setting ? { format: "*", default: rule.fallback ?? null } : convictSchema(rule);
  return Object.fromEntries(Object.entries(schema).map(([key, rule]) => [key, convert(rule)]));
}
