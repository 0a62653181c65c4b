import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { CLI } from "../../src/dev/local-node.js";
import { connect } from "../../src/index.js";
import { scratch } from "../support/scratch.js";
import { machineFor } from "./machine.js";
import { runTool } from "./tools.js";

const unit = (name: string) => readFileSync(`deploy/systemd/${name}@.service`, "utf8");
const argsOf = (name: string) => /^ExecStart=mencius (.*)$/m.exec(unit(name))[1].replaceAll("%i", "ca-1").split(" ");

test("systemd accepts the units", (context) => {
  const folder = scratch();
  const files = ["mencius", "mencius-init"].map((name) => {
    const file = join(folder, `${name}@ca-1.service`);
    // systemd insists that the command exists, and the package is not installed here.
    writeFileSync(file, unit(name).replace("ExecStart=mencius", `ExecStart="${CLI}"`));
    return file;
  });
  const { status, stderr } = runTool(context, "systemd-analyze", ["verify", ...files]);
  expect([status, stderr.split("\n").filter((line) => line.includes("mencius"))]).toEqual([0, []]);
});

test("nothing founds a node at boot", () => {
  expect(unit("mencius-init")).not.toMatch(/^\[Install\]/m);
  expect(unit("mencius")).not.toMatch(/^[^#\n]*init/m);
});

test("the units' command lines refuse an empty directory, found a node, serve, and stop cleanly", async () => {
  const { run, target } = await machineFor("ca-1");
  expect(await run(argsOf("mencius")).done).toMatchObject({ status: 1, stderr: expect.stringContaining("no data") });
  expect((await run(argsOf("mencius-init")).done).status).toBe(0);

  const { child, done } = run(argsOf("mencius"));
  const client = await connect({ ...target, timeoutMs: 120_000 });
  onTestFinished(() => client.close());
  expect(await client.append("hello")).toEqual({ index: 1 });
  child.kill("SIGTERM");
  expect((await done).status).toBe(0);
});
