import { isIP } from "node:net";
import { type Address, formatAddress } from "../common/address.js";
import { isLoopback } from "../security/loopback.js";
import { isWildcard, listenersOf } from "./listeners.js";
import { type Config, PORTS } from "./types.js";

/** What is valid in a configuration, yet probably not meant. No name is resolved, so any machine gives the same list. */
export function warningsAbout(config: Config): string[] {
  return [
    ...siteCount(config),
    ...nodeCounts(config),
    ...exposure(config),
    ...wildcards(config),
    ...sharedNames(config),
  ];
}

/** Statuses, metrics and logs name nodes and sites side by side. */
export function sharedNames({ sites }: Config): string[] {
  return sites
    .flatMap((site) => site.nodes)
    .filter((node) => sites.some((site) => site.name === node.name))
    .map(({ name }) => `A node and a site are both named ${name}, so a status that names it may mean either.`);
}

function siteCount({ sites: { length }, wan }: Config): string[] {
  if (length === 2) {
    return [
      "With two sites, the loss of either stops the stream. " +
        "Three sites with majority commit survive the loss of one, and the third may be a single node.",
    ];
  }
  if (length % 2 === 1 || wan.commit === "origin") return [];
  return [`There is an even number of sites: ${length} ride out no more failures than ${length - 1}.`];
}

function nodeCounts({ sites }: Config): string[] {
  return sites
    .filter(({ nodes }) => nodes.length % 2 === 0)
    .map(
      ({ name, nodes: { length } }) =>
        `Site ${name} has an even number of nodes: ${length} ride out no more failures than ${length - 1}.`,
    );
}

function exposure({ sites, security }: Config): string[] {
  if (security.directory) return [];
  const exposed = sites
    .flatMap((site) => site.nodes)
    .filter((node) => listenersOf(node).some(({ address }) => !staysLocal(address)))
    .map((node) => node.name);
  if (exposed.length === 0) return [];
  const outcome = security.allowInsecure
    ? "Anyone who reaches them can read and write everything"
    : "They refuse to start that way";
  return [
    `These nodes listen beyond loopback without security: ${exposed.join(", ")}. ` +
      `${outcome}; set security.directory and run mencius keygen.`,
  ];
}

function staysLocal({ host }: Address): boolean {
  return isIP(host) ? isLoopback(host) : host === "localhost";
}

function wildcards({ sites }: Config): string[] {
  return sites
    .flatMap((site) => site.nodes)
    .flatMap((node) =>
      PORTS.flatMap((port) => {
        const address = node[port];
        if (!address || !isWildcard(address)) return [];
        return `No other machine can dial ${node.name} at ${formatAddress(address)}; move that address to bind.${port}.`;
      }),
    );
}
