import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { formatAddress } from "../../src/common/address.js";
import { loadConfig } from "../../src/config/load.js";
import { scratch } from "../support/scratch.js";
import { runTool } from "./tools.js";

const read = (file: string) => readFileSync(file, "utf8");
const alerts = parse(read("deploy/prometheus/alerts.yml")).groups[0].rules.map(({ alert }) => alert);
const runbook = read("docs/runbook.md");

test("the alerts pass their cases", (context) => {
  expect(runTool(context, "promtool", ["test", "rules", "deploy/prometheus/alerts.test.yml"])).toMatchObject({
    status: 0,
  });
});

test("an outage raises a critical alert although its series go stale", (context) => {
  expect(runTool(context, "promtool", ["test", "rules", "deploy/prometheus/outages.test.yml"])).toMatchObject({
    status: 0,
  });
});

test("the scrape example and the dashboard's queries are valid", (context) => {
  const { panels } = JSON.parse(read("deploy/grafana/dashboard.json"));
  const rules = panels
    .flatMap(({ targets }) => targets)
    .map(({ expr }, place) => ({ record: `query${place}`, expr: expr.replaceAll("$__rate_interval", "1m") }));
  const file = join(scratch(), "rules.json");
  writeFileSync(file, JSON.stringify({ groups: [{ name: "dashboard", rules }] }));
  expect(runTool(context, "promtool", ["check", "rules", file])).toMatchObject({ status: 0 });
  const args = ["check", "config", "--syntax-only", "deploy/prometheus/prometheus.yml"];
  expect(runTool(context, "promtool", args)).toMatchObject({ status: 0 });
});

test("the scrape example covers the three-region file", async () => {
  const [{ static_configs }] = parse(read("deploy/prometheus/prometheus.yml")).scrape_configs;
  const { sites } = await loadConfig("config/three-regions.yaml");
  expect(static_configs.map(({ targets }) => targets)).toEqual(
    sites.map(({ nodes }) => nodes.map(({ http }) => formatAddress(http))),
  );
});

test("every alert has a case, and an entry in the runbook", () => {
  const cases = parse(read("deploy/prometheus/alerts.test.yml")).tests;
  expect(cases.map(({ alert_rule_test: [{ alertname }] }) => alertname)).toEqual(alerts);
  expect([...runbook.matchAll(/^\| `(Mencius\w+)`/gm)].map(([, name]) => name)).toEqual(alerts);
});

test("every code that an error is made with has an entry in the runbook", () => {
  const source = readdirSync("src", { recursive: true, encoding: "utf8" })
    .filter((file) => file.endsWith(".ts"))
    .map((file) => read(join("src", file)))
    .join("");
  const codes = [...source.matchAll(/(?:Error|super|reject)\(\s*"([A-Z][A-Z_]+)"/g)].map(([, code]) => code);
  expect(codes).toContain("DATA_MISSING");
  expect(codes.filter((code) => !runbook.includes(`| \`${code}\``))).toEqual([]);
});
