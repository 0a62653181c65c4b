// Takes input into a replica, and says by when it needs a turn. Much of it needs none: a second vote changes nothing,
// and what is bound for the site log has to wait for the last batch, whose delivery brings a turn anyway.
import { rulesOf } from "../membership/rules.js";
import type { Request } from "../site/requests.js";
import { MalformedError } from "../transport/envelope.js";
import { checkRanks, type Level, type PeerFrame } from "../transport/peer-frame.js";
import { FROM_TWIN } from "./envoy.js";
import type { Replica } from "./replica.js";

const NOW = 0;
const NEVER = Infinity;

/** Throws `MalformedError`, with the logs unchanged, if the frame is not fit for use. */
export function takeFrame(replica: Replica, level: Level, frame: PeerFrame, nowMs: number): number {
  if (replica.envoy.isTwin(frame)) {
    // Between sites only speakers send heartbeats, so one stray node does not count for its whole site.
    if (frame.beat) replica.twins.observe(level, level === "lan" ? frame.node : frame.site, nowMs);
    throw new MalformedError(FROM_TWIN);
  }
  const rank = replica.envoy.place(level, frame, nowMs);
  const member = level === "lan" ? replica.lan : replica.site.wan;
  if (rank < 0) return NOW;
  if (frame.packet) checkRanks(frame.packet, member.epoch.number, member.size);
  const take = level === "lan" ? fromNode : fromSite;
  const { packet, version = 0 } = frame;
  if (!packet || version <= replica.identity.rules) return take(replica, rank, frame, nowMs);

  // Only a member of this very cluster may move the node to a new version. Until one has, it cannot pass such a packet on.
  if (packet.to !== member.self) return take(replica, rank, { ...frame, packet: undefined }, nowMs);
  take(replica, rank, frame, nowMs);
  const peers = level === "lan" ? replica.peers : replica.gateway.receiverOf(frame)?.peers;
  if (peers?.vetting.hasPassed(packet)) replica.envoy.identity.require(version);
  return NOW;
}

export function takeRequest(replica: Replica, request: Request): number {
  const { intake, forwarder } = replica;
  intake.offer(request);
  return forwarder.isActive && !intake.hasReceipts ? NEVER : dueForQueue(replica);
}

function dueForQueue({ peers, proposer }: Replica): number {
  return peers.pace.isFlowing && !proposer.hasRoom ? NEVER : NOW;
}

function fromNode(replica: Replica, rank: number, frame: PeerFrame, nowMs: number) {
  const { lan, peers, survey, election, gateway, intake } = replica;
  if (frame.forward) {
    if (gateway.speaker && rulesOf(replica.site.membership).leasesSkips) intake.offerForward(frame.forward);
    return dueForQueue(replica);
  }
  const packet = frame.beat && peers.receive(rank, { beat: frame.beat, packet: frame.packet }, nowMs);
  if (packet) {
    survey.observe(packet.report);
    if (packet.report) election.observe(packet.from, packet.report);
    if (packet.report?.vouched) gateway.isVouched = true;
    for (const message of packet.messages) lan.receive(packet.from, message);
  }
  const hasWork = lan.mustSync || lan.outbox.length > 0 || lan.lanes.some((lane) => lane.firstChosen);
  return hasWork || !peers.isRoutine ? NOW : NEVER;
}

function fromSite({ gateway, survey, proposer }: Replica, rank: number, frame: PeerFrame, nowMs: number) {
  survey.observe(gateway.receive(rank, frame, nowMs));
  const speaker = gateway.receiverOf(frame);
  if (frame.probe || !speaker?.peers.isRoutine) return NOW;
  if (!proposer.hasRoom) return NEVER;
  return speaker.isUrgent(nowMs) ? NOW : speaker.dueAtMs;
}
