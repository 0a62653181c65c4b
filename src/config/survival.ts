import type { Config } from "./types.js";

/** How many members a group can lose and keep a majority. */
function spare(members: number): number {
  return Math.floor((members - 1) / 2);
}

function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** What a topology survives, in plain words. */
export function describeSurvival(config: Config): string[] {
  const withinSites = config.sites.map(({ name, nodes: { length } }) => {
    const outcome =
      spare(length) > 0 ? `survives the loss of any ${spare(length)}` : "is down whenever one of its nodes is";
    return `Site ${name} has ${counted(length, "node")}, and ${outcome}.`;
  });
  return [
    ...withinSites,
    ...acrossSites(config),
    "Every acknowledged entry survives a power cut of all machines.",
    "All this assumes that each node has a machine and a disk of its own.",
  ];
}

function acrossSites({ sites: { length }, wan }: Config): string[] {
  if (length === 1) return ["There is one site, so the stream does not survive its loss."];
  if (wan.commit === "origin") {
    return [
      "With origin commit, the stream stops while any site is down or cut off.",
      "A site that is destroyed loses the entries that it had acknowledged and not yet sent.",
    ];
  }
  const lost = spare(length);
  const stream =
    lost > 0
      ? `survives the loss of any ${lost} of the ${length} sites, and stops while ${lost + 1} are down`
      : "stops while either site is down or cut off";
  const copies = Math.floor(length / 2) + 1;
  return [
    `With majority commit, the stream ${stream}.`,
    `An entry is acknowledged once ${copies} sites hold it, so it outlives the destruction of ${counted(copies - 1, "site")}.`,
  ];
}
