import { copyFileSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { parse, stringify } from "yaml";
import type { LocalCluster } from "../../src/dev/local-cluster.js";
import type { LocalNode } from "../../src/dev/local-node.js";
import { initNode } from "../../src/index.js";

export function wipe({ data }: { data: string }): void {
  rmSync(data, { recursive: true, force: true });
}

export function init({ configFile, name, data }: LocalNode): Promise<void> {
  return initNode({ config: configFile, node: name, data });
}

/** Leaves only the `known` nodes in a node's file. */
export function narrowFile({ configFile }: LocalNode, known: LocalNode[]): void {
  const config = parse(readFileSync(configFile, "utf8"));
  for (const site of config.sites)
    site.nodes = site.nodes.filter(({ name }) => known.some((each) => each.name === name));
  config.sites = config.sites.filter(({ nodes }) => nodes.length > 0);
  writeFileSync(configFile, stringify(config));
}

/**
 * Starts a prepared cluster from some of its nodes, whose files name no others. The rest are left empty.
 * Resolves with a file that names all, as the first founder would dial them.
 */
export async function foundWith(cluster: LocalCluster, founders: LocalNode[]): Promise<string> {
  const whole = founders[0].configFile.replace(/\.yaml$/, "-whole.yaml");
  copyFileSync(founders[0].configFile, whole);
  cluster.nodes.forEach(wipe);
  for (const node of founders) {
    narrowFile(node, founders);
    await init(node);
  }
  await cluster.start(founders);
  return whole;
}
