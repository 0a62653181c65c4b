// Starts three sites of three nodes, appends at all sites at once, and prints the stream as each site has it.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { connect } from "mencius-n";

const CLI = fileURLToPath(new URL("../dist/cli/main.js", import.meta.url));

console.log("$ mencius dev --rtt regions");
const dev = spawn(process.execPath, [CLI, "dev", "--rtt", "regions", ...process.argv.slice(2)], {
  stdio: ["ignore", "pipe", "inherit", "ipc"],
});
const ended = once(dev, "exit");
try {
  const sites = await firstEndpointOfEachSite(dev.stdout);
  console.log("Nine nodes run, with the delays between California, Virginia and Ireland.\n");

  const clients = await Promise.all([...sites.values()].map((endpoint) => connect({ endpoints: [endpoint] })));
  const writers = [...sites.keys()].map(async (site, rank) => {
    for (const ordinal of ["first", "second", "third"]) {
      const { index } = await clients[rank].append(`${ordinal} from ${site}`);
      console.log(`${site} appended "${ordinal} from ${site}" at index ${index}`);
    }
  });
  await Promise.all(writers);
  for (const client of clients) {
    while ((await client.status()).commitIndex < 9) await sleep(20);
    await client.close();
  }

  for (const site of sites.keys()) await show(["tail", "--site", site], sites.get(site));
  await show(["verify"], sites.get("ca"));
} finally {
  dev.kill();
  await ended;
}

async function firstEndpointOfEachSite(output) {
  const sites = new Map();
  for await (const line of createInterface(output)) {
    const [, site, endpoint] = /^(\w+)-1 +(\S+)/.exec(line) ?? [];
    if (site) sites.set(site, endpoint);
    if (line.includes("The cluster is ready")) return sites;
  }
  throw new Error("The cluster did not start");
}

async function show(args, endpoint) {
  const { stdout } = await promisify(execFile)(process.execPath, [CLI, ...args, "--endpoints", endpoint]);
  process.stdout.write(`\n$ mencius ${args.join(" ")}\n${stdout}`);
}
