import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const PROJECT = fileURLToPath(new URL("../..", import.meta.url));

/** The commit of the first release, which has version 1 of every format. */
export const FIRST_RELEASE = "b71fba3";

/** Builds a release from the repository's history, once. Resolves with its command and its library. */
export async function release(commit: string) {
  // From here it finds the installed packages.
  const folder = join(PROJECT, "node_modules/.cache", `release-${commit}`);
  if (!existsSync(folder)) build(commit, folder);
  return { cli: join(folder, "dist/cli/main.js"), ...(await import(join(folder, "dist/index.js"))) };
}

function build(commit: string, folder: string): void {
  const partial = `${folder}.${process.pid}`;
  const run = (program: string, args: string[], cwd = partial) => execFileSync(program, args, { cwd, stdio: "pipe" });
  mkdirSync(partial, { recursive: true });
  try {
    run("git", ["archive", "--output", join(partial, "source.tar"), commit], PROJECT);
  } catch (cause) {
    throw new Error(`This test needs a clone with the commit ${commit}; try git fetch --unshallow`, { cause });
  }
  run("tar", ["xf", "source.tar"]);
  const bin = (name: string) => join(PROJECT, "node_modules/.bin", name);
  run(bin("esbuild"), ["proto/generate.ts", "--format=esm", "--outfile=proto/generate.js"]);
  run(process.execPath, ["proto/generate.js"]);
  run(bin("tsc"), []);
  // A test in another worker may have built it meanwhile.
  if (existsSync(folder)) rmSync(partial, { recursive: true });
  else renameSync(partial, folder);
}
