import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { type Command, Option } from "commander";
import { InvalidArgumentError } from "../client/errors.js";
import { times } from "../common/collections.js";
import { printable } from "../common/text.js";
import type { LocalCluster } from "../dev/local-cluster.js";
import { REGIONS, regionRttMs } from "../dev/regions.js";
import { announce } from "../dev/registry.js";
import { wholeNumber } from "./options.js";
import { table } from "./output.js";
import { askedToStop } from "./signals.js";

interface DevOptions {
  readonly sites: number;
  readonly nodes: number;
  readonly rtt: number | "regions";
  readonly commit: string;
  readonly port: number;
  readonly data?: string;
}

export function addDev(program: Command): void {
  const rtt = (text: string) => (text === "regions" ? text : wholeNumber(0, 2500)(text));
  program
    .command("dev")
    .description("run a local cluster of real processes, which the other commands find by themselves")
    .option("--sites <n>", "how many sites", wholeNumber(1, 9), 3)
    .option("--nodes <n>", "how many nodes in each", wholeNumber(1, 9), 3)
    .option("--rtt <ms|regions>", `the round trip between sites; regions plays ${REGIONS.join(", ")}`, rtt, 0)
    .addOption(new Option("--commit <mode>", "wan.commit").choices(["majority", "origin"]).default("majority"))
    .option("--port <first>", "where to start looking for free ports", wholeNumber(1024, 32_000), 7100)
    .option("--data <dir>", "keep data, configurations and logs here (default: a folder that is removed at the end)")
    .action(runDev);
}

async function runDev({ sites, nodes, rtt, commit, port, data }: DevOptions): Promise<void> {
  if (rtt === "regions" && sites > REGIONS.length) {
    throw new InvalidArgumentError(`--rtt regions knows ${REGIONS.length} sites; give a number of milliseconds`);
  }
  const stopping = new AbortController();
  const asked = askedToStop().then(() => stopping.abort());
  const { LocalCluster } = await import("../dev/local-cluster.js");
  const root = data ? resolve(data) : await mkdtemp(join(tmpdir(), "mencius-"));
  const rttMs = rtt === "regions" ? regionRttMs : () => rtt;
  const shape = times(sites, () => nodes);
  const cluster = new LocalCluster({ shape, root, firstPort: port, rttMs, settings: { wan: { commit } } });
  let withdraw = () => {};
  try {
    await cluster.prepare();
    await cluster.start(cluster.nodes, stopping.signal);
    withdraw = announce(cluster.nodesOf(0).map((node) => node.endpoint));
    console.log(welcome(cluster, root));
    for (const { name, child } of cluster.nodes) {
      child?.once("exit", () => stopping.signal.aborted || console.error(`${name} has stopped; the others go on`));
    }
    const keepAlive = setInterval(() => {}, 2 ** 30);
    await asked.finally(() => clearInterval(keepAlive));
  } catch (error) {
    if (!stopping.signal.aborted) throw error;
  } finally {
    withdraw();
    await cluster.stop();
    if (!data) await rm(root, { recursive: true, force: true });
  }
}

function welcome({ nodes, siteNames }: LocalCluster, root: string): string {
  const rows = nodes.map((node) => [
    node.name,
    node.endpoint,
    `http://127.0.0.1:${node.ports.http}/`,
    node.child?.pid ?? "",
  ]);
  return `${table([["NODE", "CLIENT PORT", "STATUS PAGE", "PID"], ...rows])}

Data, configurations and logs are in ${printable(root)}
The cluster is ready. In another terminal, try:

  mencius append hello
  mencius append --site ${siteNames.at(-1)} world
  mencius tail --follow
  mencius status

Ctrl-C stops it.`;
}
