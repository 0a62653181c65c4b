import { spawn } from "node:child_process";
import { once } from "node:events";
import { onTestFinished } from "vitest";
import { LocalCluster, type LocalClusterOptions } from "../../src/dev/local-cluster.js";
import { CLI, type LocalNode } from "../../src/dev/local-node.js";
import { firstPort, scratch } from "./scratch.js";

/** Writes the files of a cluster of real processes, and stops whatever of it runs when the test ends. */
export async function prepareCluster(shape: number[], options: Partial<LocalClusterOptions> = {}) {
  const cluster = new LocalCluster({ shape, root: scratch(), firstPort: firstPort(), http: false, ...options });
  onTestFinished(() => cluster.stop("SIGKILL"));
  await cluster.prepare();
  return cluster;
}

export async function startCluster(shape: number[], options: Partial<LocalClusterOptions> = {}) {
  const cluster = await prepareCluster(shape, options);
  await cluster.start();
  return cluster;
}

export function endpoints(...nodes: LocalNode[]): string[] {
  return ["--endpoints", nodes.map((node) => node.endpoint).join()];
}

/** Starts a Node program. Its output can be read while it runs. */
export function launch(args: string[], env: object = {}) {
  const child = spawn(process.execPath, args, { env: { ...process.env, MENCIUS_ENDPOINTS: undefined, ...env } });
  onTestFinished(() => void child.kill("SIGKILL"));
  const out: Buffer[] = [];
  const err: Buffer[] = [];
  child.stdout.on("data", (chunk) => out.push(chunk));
  child.stderr.on("data", (chunk) => err.push(chunk));
  child.stdin.on("error", () => {});
  const stdout = () => Buffer.concat(out).toString();
  const done = once(child, "close").then(([status]) => {
    return { status, stdout: stdout(), bytes: Buffer.concat(out), stderr: Buffer.concat(err).toString() };
  });
  return { child, stdout, done };
}

/** Runs the built command to its end. */
export function mencius(args: string[], { input = "", env = {} }: { input?: string | Buffer; env?: object } = {}) {
  const { child, done } = launch([CLI, ...args], env);
  child.stdin.end(input);
  return done;
}
