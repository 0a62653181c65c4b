// Flat Mencius against two levels, and how cost grows with the cluster: the production engine in virtual time.
import { writeFileSync } from "node:fs";
import { Command, Option } from "commander";
import { table } from "../src/cli/output.js";
import { figure } from "./checks.js";
import { simulate } from "./simulate.js";
import { EXPERIMENTS, REQUEST_BYTES } from "./thesis.js";

/** A busy and a sparse one of the thesis's six intervals between a site's requests, each with how long it is measured. */
const LOADS = [
  { intervalMs: 20, durationMs: 1500 },
  { intervalMs: 1000, durationMs: 8000 },
];

/** `thesis` names the column of the thesis that ran the same protocol. */
const SYSTEMS = [
  { name: "flat, 3 × 1", nodes: 1, commit: "majority", rounds: "demand", thesis: "flat" },
  { name: "flat, 3 × 1", nodes: 1, commit: "majority", rounds: "clock" },
  { name: "two levels, 3 × 3", nodes: 3, commit: "origin", rounds: "demand", thesis: "twoLevels" },
  { name: "two levels, 3 × 3", nodes: 3, commit: "origin", rounds: "clock" },
  { name: "two levels, 3 × 3", nodes: 3, commit: "majority", rounds: "demand" },
  { name: "two levels, 3 × 3", nodes: 3, commit: "majority", rounds: "clock" },
] as const;

const NOTES = `Latencies are means in ms: until the client is answered, and until the first and the last node have committed.
Messages and bytes are per entry of ${REQUEST_BYTES} bytes, without TCP's and ZeroMQ's framing. They include heartbeats and
ticks, which are most of the traffic when requests are rare. N is the number of entries measured.

The thesis's figures stand beside the two rows that run its protocols. They compare in shape, not in level:
- It ran Java on real machines, and measured 33 to 70 ms with no delay added (Tables 5.11 and 5.12).
  Here a LAN hop takes 0.2 ms and a sync 0.3 ms, processing is almost free, and bandwidth has no limit.
- Here votes go to every member, so no member waits for a third message to learn a decision.
- It has no clock-driven rounds, no majority commit over two levels, and in these tables no messages or bytes.
- On the mixed links wan.timeoutMs is raised to twice the longest round trip.`;

async function compare(scale: number) {
  const results = [];
  for (const experiment of EXPERIMENTS) {
    const { name: links, tables, oneWayMs } = experiment;
    const rows = [];
    for (const { intervalMs, durationMs } of LOADS) {
      for (const system of SYSTEMS) {
        const { name, commit, rounds } = system;
        const setup = {
          ...system,
          sites: 3,
          oneWayMs,
          intervalMs,
          sizeBytes: REQUEST_BYTES,
          durationMs: scale * durationMs,
        };
        const found = await simulate(setup);
        const [lastNodeMs, firstNodeMs] = "thesis" in system ? experiment[system.thesis][intervalMs] : [];
        const thesis = lastNodeMs && { firstNodeMs, lastNodeMs };
        results.push({ links, intervalMs, system: name, commit, rounds, ...found, thesis });
        rows.push([
          ...[`${intervalMs} ms`, name, commit, rounds],
          ...[found.entries, found.ackMs, found.firstNodeMs, found.lastNodeMs].map(figure),
          thesis ? `${figure(firstNodeMs)} / ${figure(lastNodeMs)}` : "",
          ...[found.wanMessages, found.wanBytes].map(figure),
        ]);
      }
    }
    const header = ["EVERY", "SYSTEM", "COMMIT", "ROUNDS", "N", "CLIENT", "FIRST", "LAST", "THESIS FIRST / LAST"];
    console.log(
      `One-way delay ${links} (Tables ${tables})\n${table([[...header, "WAN MESSAGES", "WAN BYTES"], ...rows])}\n`,
    );
  }
  console.log(`${NOTES}\n`);
  return results;
}

async function grow(scale: number) {
  const [{ intervalMs, durationMs }] = LOADS;
  const load = { intervalMs, durationMs: scale * durationMs, sizeBytes: REQUEST_BYTES, oneWayMs: () => 50 };
  const results = [];
  for (const nodes of [3, 5]) {
    for (const sites of [3, 5, 7]) {
      results.push({
        sites,
        nodes,
        ...(await simulate({ ...load, sites, nodes, commit: "majority", rounds: "clock" })),
      });
    }
  }
  const rows = results.map(({ sites, nodes, entries, ackMs, wanMessages, wanBytes, lanMessages, lanBytes }) => [
    `${sites} × ${nodes}`,
    ...[entries, ackMs, wanMessages, wanBytes, wanBytes / (sites - 1) / REQUEST_BYTES, lanMessages, lanBytes].map(
      figure,
    ),
  ]);
  const header = [
    "SHAPE",
    "N",
    "CLIENT MS",
    "WAN MESSAGES",
    "WAN BYTES",
    "COPIES PER OTHER SITE",
    "LAN MESSAGES",
    "LAN BYTES",
  ];
  console.log(`Cost per entry on default settings: 50 ms one way, a request every ${intervalMs} ms at each site`);
  console.log(table([header, ...rows]));
  return results;
}

await new Command("tsx bench/topologies.ts")
  .addOption(new Option("--only <part>", "run one part").choices(["thesis", "growth"]))
  .option("--scale <n>", "measure this many times as long, for steadier means", Number, 1)
  .option("--out <file>", "also write the results as JSON")
  .action(async ({ only, scale, out }, command) => {
    if (!(scale > 0)) command.error("--scale must be a number above 0");
    const thesis = only === "growth" ? undefined : await compare(scale);
    const growth = only === "thesis" ? undefined : await grow(scale);
    if (out) writeFileSync(out, `${JSON.stringify({ thesis, growth }, null, 2)}\n`);
  })
  .parseAsync();
