import { execFile } from "node:child_process";
import { chmodSync, cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import dockerignore from "@balena/dockerignore";

/** The search path of the base image, with this machine's Node. */
export const BASE_PATH = `${dirname(process.execPath)}:/usr/bin:/bin`;

export interface Image {
  readonly root: string;
  readonly entrypoint: string[];
}

/** Moves the paths that the image and its containers use into a folder. */
export function rooted(root: string, text: string): string {
  return text.replace(/\/(opt|etc|var\/lib)\/mencius|\/usr\/local\/bin/g, (path) => join(root, path));
}

/** The files of the repository that `docker build` is given. */
export function contextFiles(): string[] {
  const rules = dockerignore({ ignorecase: false }).add(readFileSync(".dockerignore", "utf8"));
  const walk = (folder: string): string[] =>
    readdirSync(folder, { withFileTypes: true }).flatMap((entry) =>
      entry.isDirectory() ? walk(join(folder, entry.name)) : [join(folder, entry.name)],
    );
  return rules.filter(walk("."));
}

/** Replays the Dockerfile without Docker: each stage is a folder, and this machine is the base image. */
export async function buildImage(folder: string): Promise<Image> {
  const context = join(folder, "context");
  for (const file of contextFiles()) {
    cpSync(file, join(context, file));
    // As in a clone that was made under a strict umask.
    chmodSync(join(context, file), 0o600);
  }
  const steps = readFileSync("deploy/docker/Dockerfile", "utf8").replaceAll("\\\n", " ").match(/^\w.*/gm);
  let root: string;
  let cwd: string;
  let entrypoint: string[];
  for (const step of steps) {
    const [, instruction, rest] = /^(\w+) +(.*)/.exec(step);
    const words = rest.split(/ +/);
    if (instruction === "FROM") {
      cwd = root = join(folder, "stages", words[2] ?? "last");
      mkdirSync(join(root, "usr/local/bin"), { recursive: true });
    } else if (instruction === "WORKDIR") {
      cwd = join(root, rest);
      mkdirSync(cwd, { recursive: true });
    } else if (instruction === "COPY") {
      const stage = /^--from=(.*)/.exec(words[0])?.[1];
      const from = stage ? join(folder, "stages", stage) : context;
      const target = words.pop();
      const sources = words.slice(stage ? 1 : 0).map((source) => join(from, source));
      const to = join(target.startsWith("/") ? root : cwd, target);
      mkdirSync(dirname(to), { recursive: true });
      // Docker copies the content of a folder, not the folder.
      await shell(`for each; do if [ -d "$each" ]; then each=$each/.; fi; cp -a "$each" "${to}"; done`, cwd, sources);
    } else if (instruction === "RUN") {
      const owner = `-o ${process.getuid()} -g ${process.getgid()}`;
      await shell(rooted(root, rest).replaceAll("-o 1000 -g 1000", owner), cwd);
    } else if (instruction === "ENTRYPOINT") {
      entrypoint = JSON.parse(rest);
    } else if (!["ARG", "USER", "EXPOSE", "CMD"].includes(instruction)) {
      throw new Error(`Cannot replay ${step}`);
    }
  }
  return { root, entrypoint };
}

/** The repository's own tools are not on the path, and `npm ci` has left every package in the cache. */
async function shell(script: string, cwd: string, args: string[] = []): Promise<void> {
  const env = { ...process.env, PATH: BASE_PATH, NODE_ENV: undefined, npm_config_offline: "true" };
  await promisify(execFile)("sh", ["-ec", script, "sh", ...args], { cwd, env }).catch((error) => {
    throw new Error(`${error.message}${error.stdout}`);
  });
}

export function writeScript(file: string, text: string): void {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, `#!/bin/bash\nset -eu\n${text}\n`, { mode: 0o755 });
}
