import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { loadConfig } from "../../src/config/load.js";
import { NODE, ROOT, type Schema, Setting, SITE } from "../../src/config/schema.js";

const page = readFileSync("docs/configuration.md", "utf8");
const rows = [...page.matchAll(/^\| `([\w.[\]]+)` +\| (.+?) +\| (.+?) +\| .+ \|$/gm)];

function flatten(schema: Schema, prefix: string): [string, Setting][] {
  return Object.entries(schema).flatMap(([key, rule]) =>
    rule instanceof Setting ? [[prefix + key, rule]] : flatten(rule, `${prefix}${key}.`),
  );
}

const settings = new Map([...flatten(ROOT, ""), ...flatten(SITE, "sites[]."), ...flatten(NODE, "nodes[].")]);

test("the page lists every setting, and nothing else", () => {
  expect(rows.map(([, key]) => key).sort()).toEqual([...settings.keys()].sort());
});

test.each(rows.map((row) => row.slice(1)))("%s has the default and the values on the page", (key, written, values) => {
  const { format, fallback } = settings.get(key);
  const special = { required: undefined, none: null };
  expect(written in special ? special[written] : format(written.replaceAll("`", ""))).toBe(fallback);

  const [least, most] = [...values.matchAll(/`(.+?)`/g)].map(([, value]) => format(value));
  if (typeof least === "number") expect(() => format(least - 1)).toThrow();
  if (typeof most === "number") expect(() => format(most + 1)).toThrow();
});

test("the page's example loads", async () => {
  const [, example] = /```yaml\n(.*?)```/s.exec(page);
  expect((await loadConfig(parse(example))).cluster).toBe("shop");
});
