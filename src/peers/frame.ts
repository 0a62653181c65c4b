import type { Message } from "../mencius/messages.js";
import type { Stamp } from "./lineage.js";

/** The members that one member hears directly. Rows are gossiped, and the highest version wins. */
export interface Row {
  readonly member: number;
  readonly version: number;
  readonly hears: readonly number[];
}

/** The part of a frame that concerns one link. */
export interface Beat {
  /** A random number that changes when the sender restarts or, between sites, when its speaker changes. */
  readonly life: number;
  readonly sentAtUs: number;
  /** The receiver's last `life`, and its last `sentAtUs` plus the time the sender has held it. */
  readonly echoLife: number;
  readonly echoUs: number;
  readonly rows: readonly Row[];
  /** How much later than usual the next heartbeat will come. */
  readonly slackMs: number;
  /** The size of the next frame, if that is so large that on a thin link it could pass for silence. */
  readonly nextBytes?: number;
}

/** What a node tells the others of its site, for the choice of a speaker. */
export interface Report {
  /** The newest term the node knows of. */
  readonly term: number;
  readonly speaking: boolean;
  /** The speaker lacks a direct link to some site, so every node should probe the WAN. */
  readonly troubled: boolean;
  /** How well the node's probes reach the other sites; 0 until it has probed for long enough. */
  readonly reach: number;
  readonly leaving: boolean;
  /** How far all the node's state machines have durably applied the stream. */
  readonly appliedIndex: number;
  /** The site is about to leap to this index, so every node needs state that is at least as new. */
  readonly wantedIndex: number;
  readonly commitIndex: number;
  /** The other sites have had the chance to say whether this site has forgotten anything. */
  readonly vouched: boolean;
  /** The others have had to wait for the node. */
  readonly slow: boolean;
  /** How long it takes over a sync and a round trip to a quorum. */
  readonly lagUs: number;
  readonly loadPercent: number;
  /** From the speaker, by site: the round trip there, plus that to its own site; 0 where there is none. */
  readonly pathsMs: readonly number[];
  /** Now and then, from the speaker only. Between sites, this is all that a report holds. */
  readonly sketches: readonly SiteSketch[];
}

/** A site as its speaker sees it. It is for people to look at, and for judging their orders. */
export interface SiteSketch {
  readonly site: number;
  readonly speaker: number;
  readonly nodes: readonly { readonly up: boolean; readonly commitIndex: number; readonly slow: boolean }[];
  readonly slow: boolean;
  readonly idle: boolean;
  /** Of the WAN group. */
  readonly epoch: number;
  /** By site: the epoch of its nodes, as far as this site has logged it. The first release leaves this out. */
  readonly nodeEpochs?: readonly number[];
  readonly links: readonly LinkSummary[];
}

export interface LinkSummary {
  readonly up: boolean;
  readonly direct: boolean;
  readonly rttUs: number;
}

/** Messages from one member to another, perhaps by way of others. */
export interface Packet {
  readonly from: number;
  readonly to: number;
  readonly hops: number;
  readonly life: number;
  readonly messages: readonly Message[];
  readonly report?: Report | undefined;
  /** The sender's history, and the latest that it has seen of the receiver's. */
  readonly lives: readonly Stamp[];
  readonly yours?: Stamp | undefined;
}

export interface LinkFrame {
  readonly beat: Beat;
  readonly packet?: Packet | undefined;
}

export interface Timing {
  readonly heartbeatMs: number;
  /** The shortest silence that marks a link as broken. It grows on a link that stutters. */
  readonly timeoutMs: number;
}
