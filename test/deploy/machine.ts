import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { loadConfig } from "../../src/config/load.js";
import { CLI } from "../../src/dev/local-node.js";
import { PortFinder } from "../../src/dev/ports.js";
import { KeyFolder } from "../../src/security/keygen.js";
import { launch } from "../support/processes.js";
import { firstPort, scratch } from "../support/scratch.js";

/** A scratch folder that stands in for a machine's /etc/mencius and /var/lib/mencius, with one secured node. */
export async function machineFor(name: string) {
  const root = scratch();
  const rooted = (text: string) => text.replace(/\/(etc|var\/lib)\/mencius/g, (path) => join(root, path));
  const finder = new PortFinder(firstPort());
  const address = async () => `127.0.0.1:${await finder.take()}`;
  const node = { name, lan: await address(), wan: await address(), client: await address() };
  const file = rooted("/etc/mencius/cluster.yaml");
  for (const folder of ["/etc/mencius", "/var/lib/mencius"]) mkdirSync(rooted(folder), { recursive: true });
  const sites = [{ name: "ca", nodes: [node] }];
  writeFileSync(file, JSON.stringify({ cluster: "shop", sites, security: { directory: "keys" } }));
  await new KeyFolder(rooted("/etc/mencius/keys")).create(await loadConfig(file));
  return {
    rooted,
    run: (args: string[]) => launch([CLI, ...args.map(rooted)]),
    target: { endpoints: [node.client], credentials: rooted("/etc/mencius/keys/clients/app.json") },
  };
}
