import { execFileSync, spawnSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

/** Stands for the working tree, in place of a commit. */
export const WORKING_TREE = ".";

const REPOSITORY = fileURLToPath(new URL("../..", import.meta.url));

const git = (...args: string[]) => execFileSync("git", args, { cwd: REPOSITORY, encoding: "utf8", stdio: "pipe" });
const readJson = (file: string) => JSON.parse(readFileSync(file, "utf8"));

/** The short hash of a commit, so that a branch which moves meanwhile changes nothing. */
export function resolveRevision(revision: string): string {
  if (revision === WORKING_TREE) return revision;
  try {
    return git("rev-parse", "--short", "--verify", "--end-of-options", `${revision}^{commit}`).trim();
  } catch {
    throw new Error(`${revision} is not a commit. Name a commit, or "${WORKING_TREE}" for the working tree`);
  }
}

/** Copies a commit or the working tree to a new folder, and builds it there. */
export function build(revision: string, folder: string): void {
  mkdirSync(folder);
  if (revision === WORKING_TREE) copyWorkingTree(folder);
  else extractCommit(revision, folder);
  if (hasInstalledDependencies(folder)) symlinkSync(join(REPOSITORY, "node_modules"), join(folder, "node_modules"));
  else npm(folder, "ci", "--ignore-scripts", "--prefer-offline", "--no-audit");
  npm(folder, "run", "build");
}

function copyWorkingTree(folder: string): void {
  const files = git("ls-files", "-z", "--cached", "--others", "--exclude-standard").split("\0");
  for (const file of files) {
    if (file && existsSync(join(REPOSITORY, file))) cpSync(join(REPOSITORY, file), join(folder, file));
  }
}

function extractCommit(commit: string, folder: string): void {
  const archive = `${folder}.tar`;
  git("archive", "--output", archive, commit);
  execFileSync("tar", ["-xf", archive, "-C", folder]);
  rmSync(archive);
}

/** Whether this tree has every package of that one, at its locked version. */
function hasInstalledDependencies(folder: string): boolean {
  const locked = Object.entries<{ version: string; optional?: boolean }>(
    readJson(join(folder, "package-lock.json")).packages,
  );
  return locked.every(([path, { version, optional }]) => {
    if (path === "") return true;
    const manifest = join(REPOSITORY, path, "package.json");
    return existsSync(manifest) ? readJson(manifest).version === version : optional;
  });
}

function npm(folder: string, ...args: string[]): void {
  const { status, stdout, stderr, error } = spawnSync("npm", args, { cwd: folder, encoding: "utf8" });
  if (status !== 0) throw new Error(`npm ${args.join(" ")} failed:\n${error?.message ?? stdout + stderr}`);
}
