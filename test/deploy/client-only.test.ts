import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { launch } from "../support/processes.js";
import { scratch } from "../support/scratch.js";
import { secured } from "../support/secured.js";

const SERVER =
  /\/node_modules\/(classic-level|@node-rs|snappyjs|convict|pino|hono|@hono|prom-client|@peculiar)\/|\/dist\/(node|http|storage)\//;

const HOOKS = `
import { appendFileSync } from "node:fs";
export function load(url, context, next) {
  appendFileSync(process.env.LOADED, url + "\\n");
  return next(url, context);
}`;

const PROGRAM = `
import { register } from "node:module";
register(process.env.HOOKS);
const { connect } = await import("mencius-n");
const client = await connect(JSON.parse(process.env.TARGET));
await client.append("hello");
await client.subscribe().next();
await client.kv.put("k", "v");
await client.status();
await client.close();`;

test("a program that only uses the client loads no server code", async () => {
  const { cluster, file } = await secured([1]);
  const LOADED = join(scratch(), "loaded");
  writeFileSync(LOADED, "");
  const TARGET = JSON.stringify({ endpoints: [cluster.member("a1").client], credentials: file("app") });
  const env = { LOADED, TARGET, HOOKS: `data:text/javascript,${encodeURIComponent(HOOKS)}` };
  expect(await launch(["--input-type=module", "-e", PROGRAM], env).done).toMatchObject({ status: 0 });

  const loaded = readFileSync(LOADED, "utf8").split("\n");
  expect(loaded).toContainEqual(expect.stringContaining("/node_modules/zeromq/"));
  expect(loaded.filter((url) => SERVER.test(url))).toEqual([]);
});
