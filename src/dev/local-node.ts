import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, openSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { PACKAGE_ROOT } from "../common/package-root.js";
import type { Port } from "../config/types.js";

/** The built command. */
export const CLI = fileURLToPath(new URL("dist/cli/main.js", PACKAGE_ROOT));

/** One `mencius serve` process of a local cluster. */
export class LocalNode {
  readonly name: string;
  readonly site: number;
  readonly ports: Readonly<Record<Port, number>>;
  readonly configFile: string;
  readonly data: string;
  readonly logFile: string;
  child: ChildProcess | undefined;
  /** What runs at the next start, with the arguments of `serve`. */
  program = CLI;
  /** How its last process ended. A node that was removed from its cluster exits with 0. */
  exitStatus: number | null = null;
  /** Added to the environment at the next start. */
  env: NodeJS.ProcessEnv = {};

  constructor(name: string, site: number, ports: Record<Port, number>, root: string) {
    this.name = name;
    this.site = site;
    this.ports = ports;
    this.configFile = join(root, `${name}.yaml`);
    this.data = join(root, name);
    this.logFile = join(root, `${name}.log`);
  }

  get endpoint(): string {
    return `127.0.0.1:${this.ports.client}`;
  }

  start(): void {
    if (this.child) return;
    const log = openSync(this.logFile, "a");
    const args = [this.program, "serve", "--config", this.configFile, "--node", this.name, "--data", this.data];
    // The node stops when this channel closes, so it cannot outlive a parent that was killed.
    const child = spawn(process.execPath, args, {
      stdio: ["ignore", log, log, "ipc"],
      // Node parses these certificates at every start, and a node never checks one.
      env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined, ...this.env },
    });
    closeSync(log);
    child.once("exit", (status) => {
      this.exitStatus = status;
      this.child = undefined;
    });
    this.child = child;
  }

  /** Resolves with the exit status once the process is gone. */
  async stop(signal: NodeJS.Signals = "SIGTERM"): Promise<number | null> {
    const { child } = this;
    if (!child) return null;
    const exited = once(child, "exit");
    const lastResort = setTimeout(() => child.kill("SIGKILL"), 10_000);
    child.kill(signal);
    const [status] = await exited;
    clearTimeout(lastResort);
    return status;
  }

  lastWords(): string {
    return readFileSync(this.logFile, "utf8").trimEnd().split("\n").at(-1) ?? "";
  }
}
