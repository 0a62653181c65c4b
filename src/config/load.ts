import { dirname, resolve } from "node:path";
import { ConfigError } from "../client/errors.js";
import { formatAddress } from "../common/address.js";
import { quote } from "../common/text.js";
import type { Charter } from "../membership/charter.js";
import { listenersOf, overlap } from "./listeners.js";
import { NODE, ROOT, SITE } from "./schema.js";
import { type Complain, readSection } from "./section.js";
import { type Path, readSource, type Source } from "./source.js";
import { type Config, type NodeConfig, PORTS, type SiteConfig } from "./types.js";

const MAX_COMPLAINTS = 20;

/** Loads a file, or checks an object of the same shape. Throws `ConfigError` with the problems found. */
export async function loadConfig(given: string | object): Promise<Config> {
  const source: Source =
    typeof given === "string" ? readSource(given) : { content: given, locate: () => "configuration" };
  const complaints: string[] = [];
  const complain: Complain = (path, problem) => complaints.push(`${source.locate(path)}: ${nameOf(path)} ${problem}`);

  const root = readSection<Config>(ROOT, source.content, [], complain);
  const sites = root?.sites.flatMap((site, rank) => readSite(site, ["sites", rank], complain) ?? []) ?? [];
  const base = typeof given === "string" ? dirname(given) : ".";
  const directory = root?.security.directory ? resolve(base, root.security.directory) : null;
  const config = root && {
    ...root,
    sites,
    limits: limitsOf(root, source.content),
    security: { ...root.security, directory },
  };
  if (config && complaints.length === 0) crossCheck(config, complain);
  if (!config || complaints.length > 0) throw new ConfigError(complaints.slice(0, MAX_COMPLAINTS).join("\n"));
  return config;
}

export function findNode(config: Config, name: string): NodeConfig {
  const nodes = config.sites.flatMap((site) => site.nodes);
  const node = nodes.find((candidate) => candidate.name === name);
  if (node) return node;
  throw new ConfigError(`No node is named ${quote(name)}; the nodes are ${nodes.map((each) => each.name).join(", ")}`);
}

export function charterOf({ cluster, sites, wan }: Config): Charter {
  const names = sites.map(({ name, nodes }) => ({ name, nodes: nodes.map((node) => node.name) }));
  return { cluster, sites: names, commit: wan.commit };
}

/** `limits.subscriptions` used to bound watches too, and still does in a file that sets only that. */
function limitsOf({ limits }: Config, content: unknown): Config["limits"] {
  const written = (content as { limits?: Partial<Config["limits"]> }).limits;
  return written?.subscriptions && !written.watches ? { ...limits, watches: limits.subscriptions } : limits;
}

function readSite(written: unknown, path: Path, complain: Complain): SiteConfig | undefined {
  const site = readSection<SiteConfig>(SITE, written, path, complain);
  const readNode = (node: unknown, rank: number) =>
    readSection<NodeConfig>(NODE, node, [...path, "nodes", rank], complain);
  return site && { name: site.name, nodes: site.nodes.flatMap((node, rank) => readNode(node, rank) ?? []) };
}

function crossCheck(config: Config, complain: Complain): void {
  const firstUses = new Map<string, Path>();
  const unique = (what: string, path: Path) => {
    const first = firstUses.get(what);
    if (first) complain(path, `repeats the ${what} of ${nameOf(first)}`);
    else firstUses.set(what, path);
  };
  for (const [rank, site] of config.sites.entries()) {
    unique(`site name ${site.name}`, ["sites", rank, "name"]);
    for (const [seat, node] of site.nodes.entries()) {
      const path = ["sites", rank, "nodes", seat];
      unique(`node name ${node.name}`, [...path, "name"]);
      for (const port of PORTS) {
        const address = node[port];
        if (address) unique(`address ${formatAddress(address)}`, [...path, port]);
      }
      checkListeners(node, path, complain);
    }
  }
  for (const level of ["lan", "wan"] as const) {
    const { heartbeatMs, timeoutMs } = config[level];
    if (timeoutMs < 2 * heartbeatMs) complain([level, "timeoutMs"], `must be at least twice ${level}.heartbeatMs`);
  }
}

/** Nodes may share a bind address, since each may have a machine of its own. The ports of one node may not. */
function checkListeners(node: NodeConfig, path: Path, complain: Complain): void {
  const listeners = listenersOf(node);
  for (const [place, { port, address }] of listeners.entries()) {
    const rival = listeners.slice(0, place).find((other) => overlap(other.address, address));
    // Two equal addresses without any bind are reported as repeats already.
    if (!rival || !(node.bind[port] || node.bind[rival.port])) continue;
    const where = node.bind[port] ? [...path, "bind", port] : [...path, port];
    complain(where, `listens on port ${address.port}, which this node's ${rival.port} address uses too`);
  }
}

function nameOf(path: Path): string {
  const name = path.map((step) => (typeof step === "number" ? `[${step}]` : `.${step}`)).join("");
  return name.slice(1) || "the top level";
}
