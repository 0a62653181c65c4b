// Shows that the simulator can fail: breaks one rule at a time in a copy of the source, and expects a violation.
import { spawnSync } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { MUTATIONS, mutate } from "./mutations.js";

const SEEDS = "3000";
const SAFETY =
  /^seed \d+: (agreement|density|exactly once|client order|acknowledgement|durability|linearizability|early result|refusal|eviction|limit|upgrade|watch|lock|lease):.*/m;
const project = fileURLToPath(new URL("../..", import.meta.url));

for (const mutation of MUTATIONS.filter(({ name }) => name.includes(process.argv[2] ?? ""))) {
  const copy = mkdtempSync(join(tmpdir(), "mencius-mutant-"));
  try {
    for (const part of ["src", "proto", "test/sim", "package.json", "tsconfig.json"]) {
      cpSync(join(project, part), join(copy, part), { recursive: true });
    }
    symlinkSync(join(project, "node_modules"), join(copy, "node_modules"));
    const file = join(copy, mutation.file);
    writeFileSync(file, mutate(readFileSync(file, "utf8"), mutation));
    const args = ["--import", "tsx", "test/sim/bundled.ts", "--seeds", SEEDS, "--until", SAFETY.source];
    const { stdout, stderr } = spawnSync(process.execPath, args, { cwd: copy, encoding: "utf8" });
    // A crash or a stall does not count: the checker has to see a promise broken.
    const caught = SAFETY.exec(stdout)?.[0];
    console.log(
      caught ? `caught  ${mutation.name}\n        ${caught}` : `MISSED  ${mutation.name}\n${stdout}${stderr}`,
    );
    if (!caught) process.exitCode = 1;
  } finally {
    rmSync(copy, { recursive: true });
  }
}
