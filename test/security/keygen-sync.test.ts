import { readFileSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { CLI } from "../../src/dev/local-node.js";
import { runTool } from "../deploy/tools.js";
import { scratch } from "../support/scratch.js";

test("keygen makes the names of its files durable", (context) => {
  const root = realpathSync(scratch());
  const [keys, trace] = [join(root, "keys"), join(root, "trace")];
  const keygen = [process.execPath, CLI, "keygen", "--config", "config/one-site.yaml", "--out", keys];
  const strace = ["-y", "-o", trace, "-e", "trace=fsync,/^rename"];
  expect(runTool(context, "strace", [...strace, ...keygen])).toMatchObject({ status: 0 });
  const afterRenames = readFileSync(trace, "utf8")
    .split(/^rename.*/m)
    .at(-1);
  for (const folder of ["", "/nodes", "/clients"]) expect(afterRenames).toContain(`<${keys}${folder}>)`);
});
