// Bounded disk and memory, restart time, a large snapshot, and parallel apply: retention.ts [--only NAME] [--appends N]
// The part "peak" takes [--rate MB_PER_SECOND] [--megabytes N].
import { randomBytes } from "node:crypto";
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { pino } from "pino";
import { table } from "../src/cli/output.js";
import { LocalCluster } from "../src/dev/local-cluster.js";
import { connect, startNode } from "../src/index.js";
import { statusOf } from "../test/support/faults.js";

const { values } = parseArgs({
  options: {
    only: { type: "string" },
    appends: { type: "string", default: "10000000" },
    rate: { type: "string", default: "25" },
    megabytes: { type: "string", default: "1500" },
  },
});
const POOL = randomBytes(2 ** 24);
const MB = 1e6;
let taken = 0;

function payload(bytes: number): Buffer {
  taken = (taken + bytes) % (POOL.length - bytes);
  return POOL.subarray(taken, taken + bytes);
}

function diskMb({ data }): number {
  const sizes = readdirSync(data, { recursive: true }).map(
    (name) => statSync(join(data, name), { throwIfNoEntry: false })?.size ?? 0,
  );
  return Math.round(sizes.reduce((sum, size) => sum + size, 0) / MB);
}

function memoryMb({ child }, field = "VmRSS"): number {
  return Math.round(
    (Number(new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${child.pid}/status`, "utf8"))[1]) * 1024) / MB,
  );
}

async function repeat(count: number, writers: number, call: (number: number) => Promise<unknown>): Promise<void> {
  let next = 0;
  await Promise.all(
    Array.from({ length: writers }, async () => {
      while (next < count) await call(next++);
    }),
  );
}

async function withCluster(shape: number[], use: (cluster: LocalCluster) => Promise<void>, bytes = "16MiB") {
  const root = mkdtempSync(join(tmpdir(), "mencius-bench-"));
  const cluster = new LocalCluster({ shape, root, firstPort: 8100, settings: { retention: { bytes } } });
  try {
    await cluster.prepare();
    await use(cluster);
  } finally {
    await cluster.stop("SIGKILL");
    rmSync(root, { recursive: true });
  }
}

/** Appends in ten steps. In each it notes the peaks of one node, and then kills and restarts another. */
async function flat(withDeadNode: boolean): Promise<void> {
  await withCluster([3], async (cluster) => {
    await cluster.start();
    const [watched, restarted, third] = cluster.nodes;
    if (withDeadNode) await third.stop("SIGKILL");
    const client = await connect({ endpoints: [watched.endpoint] });
    const step = Number(values.appends) / 10;
    const rows = [];
    for (let done = step; done <= 10 * step; done += step) {
      const peak = { disk: 0, memory: 0 };
      const sampler = setInterval(() => {
        peak.disk = Math.max(peak.disk, diskMb(watched));
        peak.memory = Math.max(peak.memory, memoryMb(watched));
      }, 250);
      const startMs = performance.now();
      await repeat(step, 4096, () => client.append(payload(128)));
      const perSecond = Math.round((1000 * step) / (performance.now() - startMs));
      clearInterval(sampler);
      await restarted.stop("SIGKILL");
      const killedMs = performance.now();
      await cluster.start([restarted]);
      while ((await statusOf(restarted)).commitIndex < done) await sleep(10);
      rows.push([done, perSecond, peak.disk, peak.memory, Math.round(performance.now() - killedMs)]);
    }
    await client.close();
    const mean = (part, column) => part.reduce((sum, row) => sum + row[column], 0) / part.length;
    const ratios = [1, 2, 3, 4].map((column) =>
      (mean(rows.slice(-3), column) / mean(rows.slice(1, 4), column)).toFixed(2),
    );
    console.log(`\n1 × 3, 128-byte entries, retention 16 MiB${withDeadNode ? ", one node dead" : ""}`);
    console.log(
      table([
        ["APPENDS", "PER SECOND", "DISK MB", "RESIDENT MB", "RESTART MS"],
        ...rows,
        ["steps 8-10 / 2-4", ...ratios],
      ]),
    );
  });
}

/** The most that a directory holds under a steady load of large entries. */
async function peak(): Promise<void> {
  const [entryBytes, retentionMb] = [16_000, 2 ** 27 / MB];
  const measure = async (cluster: LocalCluster) => {
    await cluster.start();
    const [node] = cluster.nodes;
    const client = await connect({ endpoints: [node.endpoint] });
    let [peakMb, longestMs] = [0, 0];
    const sampler = setInterval(() => {
      peakMb = Math.max(peakMb, diskMb(node));
    }, 200);
    const megabytes = Number(values.megabytes);
    const startMs = performance.now();
    await repeat((megabytes * MB) / entryBytes, 128, async (number) => {
      const earlyMs = startMs + (1000 * number * entryBytes) / (Number(values.rate) * MB) - performance.now();
      if (earlyMs > 0) await sleep(earlyMs + 20 - ((performance.now() + earlyMs) % 20));
      const sentMs = performance.now();
      await client.append(payload(entryBytes));
      longestMs = Math.max(longestMs, performance.now() - sentMs);
    });
    const rate = (1000 * megabytes) / (performance.now() - startMs);
    clearInterval(sampler);
    await client.close();
    const [, written] = /wchar: (\d+)/.exec(readFileSync(`/proc/${node.child.pid}/io`, "utf8"));
    const [user, system] = readFileSync(`/proc/${node.child.pid}/stat`, "utf8").split(" ").slice(13, 15).map(Number);
    console.log(`\nOne node, ${megabytes} MB in entries of 16 kB, retention 128 MiB`);
    console.log(
      table([
        ["MB PER SECOND", "PEAK DISK MB", "TIMES THE RETENTION", "WRITTEN MB", "CPU SECONDS", "LONGEST APPEND MS"],
        [
          rate.toFixed(1),
          peakMb,
          (peakMb / retentionMb).toFixed(2),
          Math.round(Number(written) / MB),
          (user + system) / 100,
          Math.round(longestMs),
        ],
      ]),
    );
  };
  await withCluster([1], measure, "128MiB");
}

/** Both ends are restarted first, so that their peaks are those of the transfer alone. */
async function snapshot(): Promise<void> {
  await withCluster([3], async (cluster) => {
    const [first, second, receiver] = cluster.nodes;
    await cluster.start([first, second]);
    const client = await connect({ endpoints: [first.endpoint] });
    await repeat(50_000, 64, (key) => client.kv.put(`key${String(key).padStart(6, "0")}`, payload(10_000)));
    const { commitIndex } = await client.status();
    await client.close();
    await Promise.all([first.stop(), second.stop()]);
    await cluster.start([first, second]);
    await sleep(5000);
    const atRest = Math.min(memoryMb(first), memoryMb(second));

    const startMs = performance.now();
    receiver.start();
    while ((await statusOf(receiver)).commitIndex < commitIndex) await sleep(500);
    const seconds = (performance.now() - startMs) / 1000;
    const extra = (node) => memoryMb(node, "VmHWM") - atRest;
    console.log("\nA snapshot of 50,000 keys of 10,000 bytes");
    console.log(
      table([
        ["STATE MB", "SECONDS", "AT REST MB", "DONOR'S PEAK, EXTRA MB", "RECEIVER'S PEAK, EXTRA MB"],
        [diskMb(receiver), seconds.toFixed(1), atRest, Math.max(extra(first), extra(second)), extra(receiver)],
      ]),
    );
  });
}

async function parallel(): Promise<void> {
  await withCluster([1], async ({ nodes: [{ configFile, name, data }] }) => {
    const counters = () => {
      const counts = new Map();
      const apply = async (command) => {
        const count = (counts.get(`${command}`) ?? 0) + 1;
        await sleep(5);
        counts.set(`${command}`, count);
        return `${count}`;
      };
      return { apply, snapshot: () => JSON.stringify([...counts]), restore() {} };
    };
    const machines = {
      serial: counters(),
      parallel: { ...counters(), keys: (command) => [`${command}`], parallelism: 16 },
    };
    const node = await startNode({ config: configFile, node: name, data, machines, logger: pino({ level: "error" }) });
    const commands = Array.from({ length: 2000 }, (_, number) => `key${POOL[number]}`);
    const runs = [];
    for (const machine of Object.keys(machines)) {
      const startMs = performance.now();
      const results = await Promise.all(commands.map((command) => node.client.submit(machine, command)));
      runs.push({
        perSecond: (1000 * commands.length) / (performance.now() - startMs),
        results: results.map(({ data }) => data).join(),
      });
    }
    await node.stop();
    const [one, many] = runs;
    console.log("\n2,000 commands of 5 ms on 256 keys");
    const row = [
      Math.round(one.perSecond),
      Math.round(many.perSecond),
      (many.perSecond / one.perSecond).toFixed(1),
      `${one.results === many.results}`,
    ];
    console.log(table([["SERIAL PER SECOND", "16 AT ONCE", "RATIO", "SAME RESULTS"], row]));
  });
}

const PARTS = { parallel, snapshot, peak, flat: () => flat(false), dead: () => flat(true) };
for (const [name, run] of Object.entries(PARTS)) if (name === (values.only ?? name)) await run();
