import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import type { RttMs } from "../../src/bench/floors.js";
import type { Write } from "../../src/bench/load.js";
import { PortFinder } from "../../src/dev/ports.js";
import { LinkProxy } from "../../src/dev/proxy.js";
import { BaselineClient } from "../baseline/client.js";
import { SITES } from "../baseline/frames.js";
import type { NodePlan } from "../baseline/node.js";
import type { Resources } from "../resources.js";

const NODES_PER_SITE = 3;
const START_TIMEOUT_MS = 60_000;

export interface Baseline {
  /** For each site, a connection to its speaker. */
  readonly groups: Write[][];
  /** Each node's database. */
  readonly folders: string[];
  stop(): Promise<unknown>;
}

/** Starts the nine processes of `bench/baseline`, behind the same proxies as the product gets. */
export async function startBaseline(run: Resources, firstPort: number, rttMs?: RttMs): Promise<Baseline> {
  const root = run.folder();
  const program = await compile(root);
  const plans = await planNodes(run, root, new PortFinder(firstPort), rttMs);
  const children = plans.map((plan) => fork(program, [JSON.stringify(plan)], { execArgv: [] }));
  const exits = children.map((child) => once(child, "exit"));
  const stop = () => {
    for (const child of children) child.kill("SIGKILL");
    return Promise.all(exits);
  };
  run.afterStage(stop);
  // Stopping the nodes fails whatever waits for them.
  const deadline = setTimeout(stop, START_TIMEOUT_MS).unref();
  await Promise.all(children.map(untilListening));

  const clients = plans.filter(({ speaker }) => speaker).map(({ port }) => new BaselineClient(port));
  void Promise.race(exits).then(() => {
    for (const client of clients) client.close(new Error("A node of the baseline has stopped"));
  });
  await Promise.all(clients.map((client) => client.append(Buffer.alloc(1))));
  clearTimeout(deadline);
  return {
    groups: clients.map((client) => [(payload) => client.append(payload)]),
    folders: plans.map(({ folder }) => folder),
    stop,
  };
}

/** The nodes run as plain JavaScript, as the product's do. Under tsx they would be slower, and so an easier mark. */
async function compile(folder: string): Promise<string> {
  const pathOf = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));
  const outfile = join(folder, "node.mjs");
  const entryPoints = [pathOf("../baseline/node.ts")];
  await build({ entryPoints, outfile, bundle: true, packages: "external", platform: "node", format: "esm" });
  symlinkSync(pathOf("../../node_modules"), join(folder, "node_modules"));
  return outfile;
}

async function planNodes(run: Resources, root: string, finder: PortFinder, rttMs?: RttMs): Promise<NodePlan[]> {
  const sites: number[][] = Array.from({ length: SITES }, () => []);
  for (const ports of sites) {
    while (ports.length < NODES_PER_SITE) ports.push(await finder.take());
  }
  const route = async (from: number, to: number) => {
    const [speakerPort] = sites[to];
    if (!rttMs) return speakerPort;
    const port = await finder.take();
    const proxy = await LinkProxy.open(port, speakerPort, rttMs(from, to) / 2);
    run.afterStage(() => proxy.close());
    return port;
  };

  const plans: NodePlan[] = [];
  const planOf = (port: number) => ({ port, folder: join(root, `node-${port}`) });
  for (const [site, [port, ...standbyPorts]] of sites.entries()) {
    const others = [...sites.keys()].filter((other) => other !== site);
    const otherSpeakerPorts = await Promise.all(others.map((other) => route(site, other)));
    plans.push({ ...planOf(port), speaker: { site, standbyPorts, otherSpeakerPorts } }, ...standbyPorts.map(planOf));
  }
  return plans;
}

function untilListening(child: ChildProcess): Promise<unknown> {
  return new Promise((resolve, reject) => {
    child.once("message", resolve);
    child.once("exit", () => reject(new Error("A node of the baseline did not start")));
  });
}
