import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { CLI } from "../../src/dev/local-node.js";
import { endpoints, launch, mencius, prepareCluster, startCluster } from "../support/processes.js";
import { firstPort, scratch } from "../support/scratch.js";
import { eventually } from "../support/wait.js";

const BUNDLE = join(CLI, "../bundle.cjs");
const PACKAGES = Object.keys(JSON.parse(readFileSync("package.json", "utf8")).dependencies);

const CONFIG = ["convict", "jsonc-parser", "yaml"];
const STORAGE = ["@node-rs/crc32", "classic-level", "protobufjs"];
const CLIENT = ["protobufjs", "zeromq"];
const SERVER = [...CONFIG, ...STORAGE, "pino", "zeromq"];
const HTTP = ["@hono/node-server", "hono", "prom-client"];

/** Makes a process write down, when it ends, the CommonJS files that it has loaded. */
function observer() {
  const [preload, list] = [join(scratch(), "preload.cjs"), join(scratch(), "loaded")];
  const write = `require("node:fs").writeFileSync(${JSON.stringify(list)}, Object.keys(require.cache).join("\\n"))`;
  writeFileSync(preload, `process.on("exit", () => ${write});`);
  return {
    // To require an ES module is still experimental, so the bundle must do without it.
    flags: ["--no-experimental-require-module", "--require", preload],
    expectLoaded(packages: string[]) {
      const files = readFileSync(list, "utf8").split("\n");
      const loaded = PACKAGES.filter((name) => files.some((file) => file.includes(`/node_modules/${name}/`)));
      expect(new Set(loaded)).toEqual(new Set(["commander", ...packages]));
      expect(files.filter((file) => !file.includes("/node_modules/") && file !== preload)).toEqual([BUNDLE]);
    },
  };
}

async function expectToLoad(args: string[], packages: string[]) {
  const { flags, expectLoaded } = observer();
  const { status, stderr } = await launch([...flags, CLI, ...args]).done;
  expect(status, stderr).toBe(0);
  expectLoaded(packages);
}

test("a command that works offline loads only the packages that it uses", async () => {
  const [{ configFile, name }] = (await prepareCluster([1])).nodes;
  const config = ["--config", configFile];
  const sheet = join(scratch(), "trips.csv");
  writeFileSync(sheet, "ca,va,83\n");
  await expectToLoad(["--version"], []);
  await expectToLoad(["config", "check", ...config], CONFIG);
  await expectToLoad(["init", ...config, "--node", name, "--data", scratch()], [...CONFIG, ...STORAGE]);
  await expectToLoad(["plan", sheet], ["csv-parse", "jsonc-parser", "yaml"]);
  await expectToLoad(
    ["keygen", ...config, "--out", join(scratch(), "keys")],
    [...CONFIG, "reflect-metadata", "zeromq"],
  );
});

test("a command that talks to a cluster loads only the client's packages", async () => {
  const target = endpoints(...(await startCluster([1])).nodes);
  for (const args of [["append", "hello"], ["tail"], ["kv", "put", "k", "v"], ["status"], ["member", "list"]]) {
    await expectToLoad([...args, ...target], CLIENT);
  }
});

test.each([false, true])("a node loads the HTTP packages only if it has that port: %s", async (http) => {
  const cluster = await prepareCluster([1], { http });
  const { flags, expectLoaded } = observer();
  cluster.nodes[0].env = { NODE_OPTIONS: flags.join(" ") };
  await cluster.start();
  await cluster.stop();
  expectLoaded(http ? [...SERVER, ...HTTP] : SERVER);
});

test("dev leaves the server to its nodes", async () => {
  const { flags, expectLoaded } = observer();
  const args = ["dev", "--sites", "1", "--nodes", "1", "--port", `${firstPort()}`];
  const { child, stdout, done } = launch([...flags, CLI, ...args], { TMPDIR: scratch() });
  await eventually(() => expect(stdout()).toContain("The cluster is ready"));
  child.kill("SIGTERM");
  await done;
  expectLoaded([...CONFIG, ...STORAGE, ...CLIENT]);
});

test("help and the advice after a typing error know every command", async () => {
  const names = [...(await mencius(["--help"])).stdout.matchAll(/^ {2}([a-z]+) /gm)].map(([, name]) => name);
  expect(names.join(" ")).toBe(
    "dev init restore serve append tail kv status speaker verify member site backup keygen config bench plan help",
  );
  expect((await mencius(["statsu"])).stderr).toContain("Did you mean status?");
});

// The bundler renames a class whose name is taken, and an error takes its `name` from its class.
test("the bundle keeps the names of the error classes", () => {
  const classes = readFileSync(BUNDLE, "utf8").match(/\w+Error\w* = class \w+/g);
  expect(classes).toContain("InvalidArgumentError = class extends");
  expect(classes.filter((text) => !text.endsWith("Error = class extends"))).toEqual([]);
});
