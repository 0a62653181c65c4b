// Draws the results that `npm run bench -- --out FILE` saved. A plot whose rows were not run is left as it is.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Command } from "commander";
import { floorsOf } from "../src/bench/floors.js";
import type { LoadResult } from "../src/bench/tally.js";
import { messageOf } from "../src/common/text.js";
import { REGIONS, regionRttMs } from "../src/dev/regions.js";
import { type Bar, barChart } from "./chart.js";
import { allLoaded } from "./stages/latency.js";
import { PEER } from "./stages/peers.js";
import { OURS } from "./stages/throughput.js";

type Loads = Record<string, LoadResult>;

function throughputBars(loads: Loads): Bar[][] {
  const groups = [
    [OURS.appends, OURS.curve, OURS.puts, PEER.etcd9],
    [OURS.appendsLan, PEER.nats, PEER.etcd3],
  ];
  const ours = Object.values(OURS);
  return groups.map((names) =>
    names.map((name) => ({ label: name, value: loads[name]?.perSecond, ours: ours.includes(name) })),
  );
}

function latencyBars(loads: Loads, sites: number): Bar[][] {
  const floors = floorsOf(sites, regionRttMs);
  return REGIONS.slice(0, sites).map((region, site) => {
    const median = (name: string) => loads[name]?.groupLatencyMs[site]?.p50;
    const bars = (["majority", "origin"] as const).map(
      (commit): Bar => ({
        label: `${region}, ${commit}`,
        value: median(allLoaded(sites, commit)),
        ours: true,
        mark: floors[commit][site],
      }),
    );
    return sites === 3 ? [...bars, { label: `${region}, etcd`, value: median(PEER.etcdWan), ours: false }] : bars;
  });
}

function draw(file: string, folder: string): void {
  const { loads, machine } = JSON.parse(readFileSync(file, "utf8"));
  if (!loads || !machine) throw new Error("it is not from npm run bench -- --out");
  const where = `All on one machine with ${machine.cores} cores.`;
  const ticks = `The ticks are the network's floors. ${where}`;
  const plots: [string, string, string, Bar[][]][] = [
    [
      "throughput",
      "Writes per second",
      `1,024 writers, 128 bytes, no delay. NATS acknowledges before it syncs. ${where}`,
      throughputBars(loads),
    ],
    ["latency", "Median latency in ms, 3 sites of 3 nodes", ticks, latencyBars(loads, 3)],
    ["latency-five", "Median latency in ms, 5 sites of 1 node", ticks, latencyBars(loads, 5)],
  ];
  mkdirSync(folder, { recursive: true });
  for (const [name, title, caption, groups] of plots) {
    const measured = groups
      .map((bars) => bars.filter(({ value }) => value !== undefined))
      .filter((bars) => bars.length > 0);
    if (measured.length === 0) continue;
    writeFileSync(join(folder, `${name}.svg`), barChart(title, caption, measured));
    console.log(join(folder, `${name}.svg`));
  }
}

new Command("tsx bench/plot.ts")
  .argument("<results>", "the JSON file of a run")
  .argument("[folder]", "where the plots go", fileURLToPath(new URL("../docs/images", import.meta.url)))
  .action((file, folder, _, command) => {
    try {
      draw(file, folder);
    } catch (error) {
      command.error(`Cannot draw ${file}: ${messageOf(error)}`);
    }
  })
  .parse();
