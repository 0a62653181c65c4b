import { createHash } from "node:crypto";

/** The version of the rules by which a site log becomes the stream. */
export const RULES_VERSION = 1;

export type CommitMode = "majority" | "origin";

/**
 * The first entry of every site log: all that steers the protocol, fixed when the cluster is founded.
 * Ranks are positions in these lists.
 */
export interface Charter {
  readonly cluster: string;
  readonly sites: readonly { readonly name: string; readonly nodes: readonly string[] }[];
  readonly commit: CommitMode;
  readonly rules: number;
}

/** A node's ranks: its site's among the sites, and its own in that site. */
export interface Seat {
  readonly site: number;
  readonly node: number;
}

/** Every frame carries this, so nodes founded on different charters never mix. */
export function fingerprint({ cluster, sites, commit, rules }: Charter): Buffer {
  const text = JSON.stringify([cluster, sites.map(({ name, nodes }) => [name, nodes]), commit, rules]);
  return createHash("sha256").update(text).digest().subarray(0, 8);
}

export function seatOf(charter: Charter, name: string): Seat | undefined {
  for (const [site, { nodes }] of charter.sites.entries()) {
    if (nodes.includes(name)) return { site, node: nodes.indexOf(name) };
  }
  return undefined;
}
