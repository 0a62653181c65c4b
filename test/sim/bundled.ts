// Runs soak.ts as one bundle, with the same arguments. Under a loader, it runs at a third of the speed.
import { spawnSync } from "node:child_process";
import { mkdirSync, rmSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";

const path = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));
// The bundle must lie where it finds the packages.
const folder = path(`../../node_modules/.cache/soak-${process.pid}/`);
mkdirSync(folder, { recursive: true });
buildSync({
  entryPoints: [path("soak.ts")],
  outfile: `${folder}soak.mjs`,
  bundle: true,
  platform: "node",
  format: "esm",
  packages: "external",
  sourcemap: true,
});
// Source maps make every error slow to create, and only a replay prints a stack.
const flags = process.argv.some((arg) => arg.startsWith("--replay")) ? ["--enable-source-maps"] : [];
// Each process has one core, so the collector's threads would only take time from the other processes.
const args = [
  ...flags,
  "--max-semi-space-size=64",
  "--single-threaded-gc",
  `${folder}soak.mjs`,
  ...process.argv.slice(2),
];
process.exitCode = spawnSync(process.execPath, args, { stdio: "inherit" }).status ?? 1;
rmSync(folder, { recursive: true });
