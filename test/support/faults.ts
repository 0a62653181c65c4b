import { readFileSync } from "node:fs";
import type { LocalCluster } from "../../src/dev/local-cluster.js";
import type { LocalNode } from "../../src/dev/local-node.js";
import { connect } from "../../src/index.js";

/** Undoes a fault, and resolves when every node that it touched runs again. */
export type Heal = () => Promise<void>;

export async function statusOf(node: LocalNode) {
  const client = await connect({ endpoints: [node.endpoint] });
  return client.status().finally(() => client.close());
}

export async function speakerOf(cluster: LocalCluster, site: number, witness = cluster.nodesOf(site).at(-1)) {
  const { speaker } = await statusOf(witness);
  return cluster.nodes.find((node) => node.name === speaker);
}

export async function kill(cluster: LocalCluster, nodes: LocalNode[]): Promise<Heal> {
  await Promise.all(nodes.map((node) => node.stop("SIGKILL")));
  return () => cluster.start(nodes);
}

export function freeze(node: LocalNode): Heal {
  node.child.kill("SIGSTOP");
  return async () => void node.child?.kill("SIGCONT");
}

/** Cuts the directed links that `drops` picks. Links without delay need a cluster with `proxyAll`. */
export function cut(cluster: LocalCluster, drops: (from: LocalNode, to: LocalNode) => boolean): Heal {
  const links = cluster.links.filter(({ from, to }) => drops(from, to));
  if (links.length === 0) throw new Error("No link matches");
  for (const { proxy } of links) proxy.cut();
  return async () => {
    for (const { proxy } of links) proxy.heal();
  };
}

/** Adds a delay to the directed links that `hits` picks. */
export function delay(
  cluster: LocalCluster,
  hits: (from: LocalNode, to: LocalNode) => boolean,
  extraMs: () => number,
): Heal {
  const links = cluster.links.filter(({ from, to }) => hits(from, to));
  if (links.length === 0) throw new Error("No link matches");
  for (const { proxy } of links) proxy.extraMs = extraMs;
  return async () => {
    for (const { proxy } of links) proxy.extraMs = () => 0;
  };
}

export const wanOf = (node: LocalNode) => (from: LocalNode, to: LocalNode) =>
  from.site !== to.site && (from === node || to === node);

export const aroundSite = (site: number) => (from: LocalNode, to: LocalNode) =>
  (from.site === site) !== (to.site === site);

/** The donors of the snapshots that a node has taken. */
export function snapshotsAt(node: LocalNode): string[] {
  const lines = readFileSync(node.logFile, "utf8").split("\n");
  return lines.filter((line) => line.includes("took a snapshot")).map((line) => JSON.parse(line).donor);
}
