import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { statusOf } from "../../src/http/failures.js";

test("every refusal of the store has a status of its own, which the docs give", () => {
  const source = readdirSync("src/kv").map((file) => readFileSync(`src/kv/${file}`, "utf8"));
  const codes = [...source.join("").matchAll(/reject\(\s*"([A-Z_]+)"/g)].map(([, code]) => code);
  expect(codes).toContain("QUOTA_EXCEEDED");
  const page = readFileSync("docs/http.md", "utf8");
  for (const code of new Set([...codes, "UPGRADE_NEEDED"])) {
    expect(page, code).toMatch(new RegExp(`^\\| ${statusOf({ code })} +\\|[^|]*\`${code}\``, "m"));
  }
});
