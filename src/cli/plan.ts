import type { Command } from "commander";
import { type Floors, floorsOf, type Led, mean } from "../bench/floors.js";
import type { RoundTripSheet, RoundTrips } from "../bench/round-trips.js";
import { at } from "../common/assert.js";
import { clusterCommand, type TargetOptions, withClient } from "./options.js";
import { jsonLine, table } from "./output.js";

interface PlanOptions extends TargetOptions {
  readonly sites?: string[];
  readonly json?: boolean;
}

const FORMATS = `
FILE gives a round trip for each pair of sites, in ms unless a unit follows. One direction is enough.
Without FILE, the round trips are those of the running cluster.

  CSV, a matrix     CSV, a list     YAML (*.yaml, *.yml, *.json)
  site,va,ir        ca,va,83        ca: { va: 83, ir: 170 }
  ca,83,170         ca,ir,170       va: { ir: 101 ms }
  va,,101           va,ir,101`;

const LEGEND = `These are the network's floors. Syncs, ticks and the hops inside a site come on top.
majority, origin  the two values of wan.commit, with clock-driven rounds
single leader     Raft or Multi-Paxos, led from the site that gives the lowest mean
with broadcast    the same, if every site hears the votes without a detour through the leader`;

export function addPlan(program: Command): void {
  const names = (text: string) => text.split(",").map((name) => name.trim());
  clusterCommand(
    program,
    "plan [file]",
    "predict each site's latency from a table of round trips, or a cluster's",
    5000,
  )
    .option("--sites <name,...>", "plan for these sites only", names)
    .option("--json", "print one JSON object")
    .addHelpText("after", FORMATS)
    .action(async (file: string | undefined, options: PlanOptions) => {
      const trips = (await sheetFrom(file, options)).table(options.sites);
      const floors = floorsOf(trips.sites.length, (a, b) => at(at(trips.rttMs, a), b));
      process.stdout.write(options.json ? jsonLine(summarize(trips, floors)) : describe(trips, floors));
    });
}

async function sheetFrom(file: string | undefined, options: PlanOptions): Promise<RoundTripSheet> {
  if (file !== undefined) return (await import("../bench/sheet-file.js")).readSheet(file);
  const { measureSheet } = await import("../bench/measure.js");
  return withClient(options, (client) => measureSheet(client, options.timeout, options.sites));
}

function summarize({ sites, rttMs }: RoundTrips, { majority, origin, singleLeader, broadcastLeader }: Floors): object {
  const named = ({ leader, latencyMs }: Led) => ({ leader: at(sites, leader), latencyMs });
  return {
    sites,
    rttMs,
    majority: { latencyMs: majority },
    origin: { latencyMs: origin },
    singleLeader: named(singleLeader),
    broadcastLeader: named(broadcastLeader),
  };
}

function describe({ sites, rttMs }: RoundTrips, { majority, origin, singleLeader, broadcastLeader }: Floors): string {
  const ms = (value: number) => Number(value.toFixed(1));
  const columns = [majority, origin, singleLeader.latencyMs, broadcastLeader.latencyMs];
  const trips = table([["ROUND TRIP, MS", ...sites], ...sites.map((site, rank) => [site, ...at(rttMs, rank).map(ms)])]);
  const latencies = table([
    [
      "LATENCY, MS",
      "majority",
      "origin",
      `single leader (${sites[singleLeader.leader]})`,
      `with broadcast (${sites[broadcastLeader.leader]})`,
    ],
    ...sites.map((site, rank) => [site, ...columns.map((column) => ms(at(column, rank)))]),
    ["Mean", ...columns.map((column) => ms(mean(column)))],
  ]);
  return `${trips}\n\n${latencies}\n\n${LEGEND}\n`;
}
