import type { Knock, Notice } from "../membership/herald.js";
import { MAX_SEATS, type Membership, ROLES, type Roster } from "../membership/roster.js";
import type { Message } from "../mencius/messages.js";
import type { Span } from "../mencius/span.js";
import type { Beat, Packet } from "../peers/frame.js";
import type { Forward } from "../site/batch.js";
import type { Chunk, Fetch } from "../snapshot/messages.js";
import type { Probe } from "../wan/prober.js";
import { codecs } from "./codecs.js";
import { decodeFrame, demand } from "./envelope.js";

export type Level = "lan" | "wan";

/** A node to send to. */
export interface Contact {
  readonly site: string;
  readonly node: string;
  /** The decided address, or empty. The sender's own file wins over it. */
  readonly address: string;
}

/** Tells nodes apart, also where two sites use one name. */
export function keyOf({ site, node }: Pick<Contact, "site" | "node">): string {
  return `${site}\0${node}`;
}

export interface FrameContent {
  readonly beat?: Beat | undefined;
  readonly packet?: Packet | undefined;
  readonly term?: number | undefined;
  readonly clockUs?: number;
  readonly quorumRttMs?: number;
  /** From a deputy, and for one. */
  readonly deputy?: boolean;
  /** The deputy's speaker is held up, so no other copy of this frame is on its way. */
  readonly covering?: boolean;
  readonly probe?: Probe;
  readonly nodes?: Roster | undefined;
  readonly fetch?: Fetch;
  readonly chunk?: Chunk;
  readonly knock?: Knock;
  readonly notice?: Notice;
  readonly forward?: Forward;
}

export interface PeerFrame extends FrameContent {
  /** The cluster's id. */
  readonly cluster: Uint8Array;
  readonly site: string;
  readonly node: string;
  readonly siteSince?: number;
  readonly nodeSince?: number;
  /** The newest version of the rules that the sender knows. The first release does not say. */
  readonly knows?: number;
  /** See `Identity.fingerprint`. */
  readonly fingerprint?: number | undefined;
  /** That of its envelope, which is the sender's `Identity.rules`. */
  readonly version?: number;
}

export interface Dispatch extends FrameContent {
  readonly to: readonly Contact[];
  /** That of the envelope, if it is not the sender's usual one. */
  readonly version?: number;
}

/** Decodes a frame, and throws `MalformedError` unless every part of it is well formed. */
export function readPeerFrame(bytes: Uint8Array, level: Level): PeerFrame {
  const frame = Object.assign(decodeFrame(codecs.peerFrame, bytes), { version: bytes[0] });
  const { beat, packet, probe, nodes, fetch, chunk, knock, notice, forward } = frame;
  demand(frame.site && frame.node, "no sender");
  demand(beat || fetch || chunk || knock || notice || (level === "wan" ? probe : forward), "no content");
  demand(!forward || forward.ticket, "a ticket is missing");
  for (const { member, hears } of beat?.rows ?? []) demand(isRank(member) && hears.every(isRank), "unknown member");
  if (packet) {
    demand(isRank(packet.from) && isRank(packet.to), "unknown member");
    for (const message of packet.messages) checkMessage(message);
  }
  if (nodes) checkRoster(nodes);
  if (notice) checkMembership(notice.membership);
  return frame;
}

/** Another epoch may have other ranks, so only the messages of this one can be held against them. */
export function checkRanks({ messages }: Packet, epoch: number, size: number): void {
  for (const { epoch: theirs, progress, ask, learn, prepare, promise, propose, accept } of messages) {
    if (theirs !== epoch) continue;
    demand(!progress || progress.lanes.length === size, "progress for the wrong number of lanes");
    demand(((ask ?? learn ?? prepare ?? promise ?? propose ?? accept)?.lane ?? 0) < size, "unknown lane");
  }
}

function isRank(rank: number): boolean {
  return rank < MAX_SEATS;
}

function checkMessage({ suggest, learn, promise, propose }: Message): void {
  if (suggest) checkSpan(suggest.span);
  if (learn) checkSpan(learn.span);
  if (propose) checkSpan(propose.span);
  if (promise) for (const vote of promise.votes) checkSpan(vote.span);
}

function checkSpan(span: Span | null): void {
  demand(span, "a span is missing");
  let next = span.from;
  for (const { round } of span.values) {
    demand(round >= next, "a span is out of order");
    next = round + 1;
  }
  demand(next <= span.to, "a span is out of order");
}

function checkRoster(roster: Roster | null): void {
  demand(roster && roster.seats.length <= MAX_SEATS, "a bad roster");
  demand(
    roster.seats.every(({ name, role }) => name && ROLES.includes(role)),
    "a bad seat",
  );
}

function checkMembership(membership: Membership | null): void {
  demand(membership, "a membership is missing");
  for (const roster of [membership.sites, ...membership.nodes]) checkRoster(roster);
  demand(membership.nodes.length === membership.sites.seats.length, "a site without nodes");
}
