import type { Message } from "../mencius/messages.js";
import type { Span } from "../mencius/span.js";
import type { Beat, Packet } from "../peers/frame.js";
import type { Charter, Seat } from "../site/charter.js";
import type { Chunk, Fetch } from "../snapshot/messages.js";
import type { Probe } from "../wan/prober.js";
import { codecs } from "./codecs.js";
import { decodeFrame, demand } from "./envelope.js";

export type Level = "lan" | "wan";

export interface PeerFrame extends Seat {
  readonly cluster: Uint8Array;
  readonly beat?: Beat | undefined;
  readonly packet?: Packet | undefined;
  readonly term?: number | undefined;
  readonly clockUs?: number;
  readonly probe?: Probe;
  readonly fetch?: Fetch;
  readonly chunk?: Chunk;
}

export interface Recipient {
  readonly charter: Charter;
  readonly fingerprint: Buffer;
  readonly seat: Seat;
}

/** Decodes a frame, and throws `MalformedError` unless the protocol code can take every part of it. */
export function readPeerFrame(bytes: Uint8Array, level: Level, { charter, fingerprint, seat }: Recipient): PeerFrame {
  const frame = decodeFrame(codecs.peerFrame, bytes);
  demand(
    fingerprint.equals(frame.cluster),
    "the sender was founded with another cluster name, other sites or nodes, or another wan.commit",
  );
  const nodes = charter.sites[frame.site]?.nodes.length ?? 0;
  demand(frame.node < nodes, "unknown sender");
  demand((frame.site === seat.site) === (level === "lan"), `the sender should not dial this node's ${level} address`);
  demand(frame.site !== seat.site || frame.node !== seat.node, "the sender has this node's name");
  demand(frame.beat || frame.fetch || frame.chunk || (frame.probe && level === "wan"), "no content");

  const size = level === "lan" ? nodes : charter.sites.length;
  for (const { member, hears } of frame.beat?.rows ?? []) {
    demand(member < size && hears.every((heard) => heard < size), "unknown member");
  }
  if (frame.packet) {
    demand(frame.packet.from < size && frame.packet.to < size, "unknown member");
    for (const message of frame.packet.messages) checkMessage(message, size);
  }
  return frame;
}

function checkMessage(message: Message, size: number): void {
  const { progress, suggest, ask, learn, prepare, promise, propose, accept } = message;
  demand(!progress || progress.lanes.length === size, "progress for the wrong number of lanes");
  for (const part of [ask, learn, prepare, promise, propose, accept]) demand(!part || part.lane < size, "unknown lane");
  for (const part of [suggest, learn, propose]) if (part) checkSpan(part.span);
  for (const vote of promise?.votes ?? []) checkSpan(vote.span);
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
