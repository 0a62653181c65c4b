import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, existsSync, openSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../src/common/text.js";
import type { Resources } from "../resources.js";

const START_TIMEOUT_MS = 60_000;
const PACKAGES = { etcd: "etcd-server", "nats-server": "nats-server" };

export type Program = keyof typeof PACKAGES;

/** Debian puts nats-server in a folder that only root has on its path. */
function locate(program: Program): string | undefined {
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"];
  return folders.map((folder) => join(folder, program)).find(existsSync);
}

/** The version of each program. Throws, with the remedy, if any is missing. */
export function versionsOf(programs: Program[]): Record<string, string> {
  const missing = programs.filter((program) => !locate(program));
  if (missing.length > 0) {
    const command = `sudo apt-get install ${missing.map((program) => PACKAGES[program]).join(" ")}`;
    throw new Error(`Cannot find ${missing.join(" or ")}. Run "${command}", or choose rows without a peer with --only`);
  }
  const version = (program: Program) =>
    /\d+\.\d+\.\d+/.exec(execFileSync(locate(program), ["--version"]).toString())?.[0];
  return Object.fromEntries(programs.map((program) => [program, version(program)]));
}

export interface Server {
  readonly pid: number;
  kill(): Promise<unknown>;
  /** Throws if it has died. */
  checkAlive(): void;
}

/** Runs a server until the stage ends. */
export function serve(run: Resources, program: Program, args: string[], logFile: string): Server {
  const log = openSync(logFile, "a");
  const child = spawn(locate(program), args, { stdio: ["ignore", log, log] });
  closeSync(log);
  const exited = once(child, "exit");
  const kill = () => {
    process.off("exit", kill);
    child.kill("SIGKILL");
    return exited;
  };
  process.once("exit", kill);
  run.afterStage(kill);
  const checkAlive = () => {
    if (child.exitCode === null && child.signalCode === null) return;
    throw new Error(`${program} has stopped: ${readFileSync(logFile, "utf8").trimEnd().split("\n").at(-1)}`);
  };
  return { pid: child.pid, kill, checkAlive };
}

/** Repeats a step of a cluster's start until it works. */
export async function untilUp<T>(servers: Server[], attempt: () => Promise<T>): Promise<T> {
  for (const deadlineMs = performance.now() + START_TIMEOUT_MS; ; await sleep(200)) {
    for (const server of servers) server.checkAlive();
    try {
      return await attempt();
    } catch (error) {
      if (performance.now() > deadlineMs) throw new Error(`The cluster did not get ready: ${messageOf(error)}`);
    }
  }
}
