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
const args = ["--enable-source-maps", "--max-semi-space-size=64", `${folder}soak.mjs`, ...process.argv.slice(2)];
process.exitCode = spawnSync(process.execPath, args, { stdio: "inherit" }).status ?? 1;
rmSync(folder, { recursive: true });
