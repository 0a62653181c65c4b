import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { promisify } from "node:util";
import { onTestFinished } from "vitest";
import { parse } from "yaml";
import { scratch } from "../support/scratch.js";
import { BASE_PATH, type Image, rooted, writeScript } from "./image.js";

/** Stands in for a machine that runs containers. Each is a folder of mounts, and each node has a loopback address. */
export class Host {
  readonly folder = scratch();
  /** A copy of the deployment's files. */
  readonly files = join(this.folder, "files");
  readonly sites: { name: string; nodes: { name: string; lan: string }[] }[];
  readonly #image: Image;
  readonly #addresses = new Map<string, string>();
  readonly #hosts = new Map<string, string>();

  constructor(image: Image, deployment: string) {
    this.#image = image;
    cpSync(deployment, this.files, { recursive: true, filter: (path) => basename(path) !== "keys" });
    const file = join(this.files, "cluster.yaml");
    const text = readFileSync(file, "utf8");
    this.sites = parse(text).sites;
    for (const [place, { name, lan }] of this.sites.flatMap(({ nodes }) => nodes).entries()) {
      const address = `127.${1 + (process.pid % 250)}.0.${place + 1}`;
      this.#addresses.set(name, address);
      this.#hosts.set(lan.split(":")[0], address);
    }
    writeFileSync(file, this.#resolved(text));
  }

  address(node: string): string {
    return this.#addresses.get(node);
  }

  /** Makes the script `containers/NAME`, which runs its arguments in the container. A mount maps a path to its source. */
  createContainer(name: string, mounts: Record<string, string>, environment: Record<string, string> = {}): void {
    const root = join(this.folder, "roots", name);
    for (const [path, source] of Object.entries(mounts)) {
      const target = join(root, path);
      mkdirSync(dirname(target), { recursive: true });
      if (path.endsWith(".yaml")) {
        writeFileSync(target, readFileSync(source, "utf8").replaceAll("0.0.0.0", this.address(name) ?? "127.0.0.1"));
      } else symlinkSync(source, target);
    }
    const variables = Object.entries(environment).map(
      ([key, value]) => `${key}='${rooted(root, this.#resolved(value))}'`,
    );
    const moves = ["/etc/mencius", "/var/lib/mencius"].map(
      (path) => `from=${path}; set -- "\${@//$from/${root}$from}"`,
    );
    const command = `exec env -i PATH='${this.#image.root}/usr/local/bin:${BASE_PATH}' ${variables.join(" ")} "$@"`;
    writeScript(join(this.folder, "containers", name), [...moves, command].join("\n"));
  }

  /** Runs a program of the host to its end. Stand-ins for its tools go in `bin`. */
  async run(program: string, args: string[] = []): Promise<string> {
    const PATH = `${this.folder}/bin:${this.#image.root}/usr/local/bin:${BASE_PATH}`;
    const running = promisify(execFile)(program, args, { cwd: this.files, env: { PATH } });
    onTestFinished(() => void running.child.kill("SIGKILL"));
    return (await running).stdout;
  }

  exec(container: string, command: string[]): Promise<string> {
    return this.run(join(this.folder, "containers", container), command);
  }

  /** Starts a container's main process. `failed` rejects, with its log, if it ends before it is told to. */
  start(container: string, args: string[]) {
    const child = spawn(join(this.folder, "containers", container), [...this.#image.entrypoint, ...args]);
    let log = "";
    child.stderr.on("data", (chunk) => {
      log += chunk;
    });
    const exited = once(child, "close").then(([status]) => status);
    const end = (signal: NodeJS.Signals) => {
      child.kill(signal);
      return exited;
    };
    onTestFinished(async () => void (await end("SIGKILL")));
    const failed = new Promise<never>((_, reject) => {
      void exited.then(() => child.killed || reject(new Error(`${container} ended: ${log}`)));
    });
    failed.catch(() => {});
    return { failed, stop: () => end("SIGTERM") };
  }

  #resolved(text: string): string {
    return text.replace(/[\w.-]+(?=:\d{4})/g, (host) => this.#hosts.get(host) ?? host);
  }
}
