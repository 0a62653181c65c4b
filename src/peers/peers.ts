import { at } from "../common/assert.js";
import { times } from "../common/collections.js";
import { MiB } from "../common/units.js";
import type { Member } from "../mencius/member.js";
import { type Ask, type Message, messageBytes } from "../mencius/messages.js";
import type { Span } from "../mencius/span.js";
import { CatchUp } from "./catch-up.js";
import { Feed, SPAN_BYTES } from "./feed.js";
import type { LinkFrame, Packet, Report, Timing } from "./frame.js";
import { Mesh } from "./mesh.js";
import { Pace } from "./pace.js";
import { type Revocation, Revoker } from "./revoker.js";
import { GroupView } from "./view.js";

const LESSON_BYTES = 1 * MiB;
const MAX_RELAYED_BYTES = 32 * MiB;

export interface PeersOptions extends Timing {
  readonly life: number;
  /** How much of one lane a peer may have in flight or undelivered. */
  readonly windowBytes: number;
  readonly revokeAheadRounds: number;
}

/** Decided rounds that have left memory. The caller reads them from stable storage and calls `done`. */
export interface HistoryRead {
  readonly lane: number;
  readonly from: number;
  readonly to: number;
  readonly maxBytes: number;
  readonly done: (span: Span) => void;
}

export interface Outgoing extends LinkFrame {
  readonly neighbour: number;
}

interface Peer {
  readonly rank: number;
  readonly feed: Feed;
  queue: Message[];
  life: number;
  wasUp: boolean;
  /** The count of votes that it has been told of. */
  votes: number;
  /** The lanes being read from stable storage for this peer. */
  readonly reading: Set<number>;
}

/**
 * Connects a `Member` to the rest of its group: what to send to whom, whom to ask, whom to revoke.
 * None of this state is durable or needed for safety. Each node has one for its site, and each speaker
 * one for the WAN.
 */
export class Peers {
  readonly mesh: Mesh;
  readonly view: GroupView;
  readonly reads: HistoryRead[] = [];
  readonly pace: Pace;

  readonly #member: Member;
  readonly #options: PeersOptions;
  readonly #peers: ReadonlyMap<number, Peer>;
  readonly #catchUps: readonly CatchUp[];
  readonly #revokers: readonly Revoker[];
  #relayed: Packet[] = [];
  #relayedBytes = 0;
  #policyDueAtMs = 0;

  constructor(member: Member, options: PeersOptions, nowMs: number) {
    const { self, size } = member;
    this.mesh = new Mesh(self, size, options.life, options, nowMs);
    this.view = new GroupView(member, this.mesh, options);
    this.pace = new Pace(member, options.heartbeatMs, nowMs);
    this.#member = member;
    this.#options = options;
    this.#catchUps = times(size, (lane) => new CatchUp(this.view, lane, options.windowBytes));
    this.#revokers = times(
      member.mayRevoke ? size : 0,
      (lane) => new Revoker(this.view, lane, options.revokeAheadRounds),
    );
    const peers = times(size, (rank): Peer => {
      const feed = new Feed(member, options.windowBytes, this.view.laneOf(rank, self));
      return { rank, feed, queue: [], life: 0, wasUp: true, votes: 0, reading: new Set() };
    });
    this.#peers = new Map(peers.filter(({ rank }) => rank !== self).map((peer) => [peer.rank, peer]));
  }

  /** Takes a frame from a neighbour. Returns its packet if that is for this member, for `Member.receive`. */
  receive(neighbour: number, { beat, packet }: LinkFrame, nowMs: number): Packet | undefined {
    this.mesh.observe(neighbour, beat, nowMs);
    if (!packet) return undefined;
    if (packet.to !== this.#member.self) {
      this.#relay(packet);
      return undefined;
    }
    const peer = this.#peers.get(packet.from);
    if (!peer) return undefined;
    for (const { progress, resend, ask, learn } of packet.messages) {
      if (progress) {
        const ownLane = at(progress.lanes, this.#member.self);
        this.view.progress[peer.rank] = progress;
        // What was on its way to the peer's last life is gone.
        if (packet.life !== peer.life) peer.feed.restart(ownLane.known);
        peer.life = packet.life;
        peer.feed.onProgress(ownLane);
      }
      if (resend) peer.feed.onResend(resend);
      if (ask) this.#teach(peer, ask);
      if (learn) this.#policyDueAtMs = 0;
    }
    return packet;
  }

  /** Takes word that the connection to a neighbour has closed. */
  lose(neighbour: number, nowMs: number): void {
    at(this.mesh.links, neighbour).lose(nowMs);
    this.#policyDueAtMs = 0;
  }

  /** Runs the policies. `round` is where new suggestions are being made. Returns the revocations to start. */
  tick(round: number, nowMs: number): Revocation[] {
    if (nowMs < this.#policyDueAtMs && this.mesh.isCalm) return [];
    this.#policyDueAtMs = nowMs + this.#options.heartbeatMs / 4;
    if (this.mesh.tick(nowMs)) this.beatSoon(nowMs);
    this.view.refresh();
    for (const catchUp of this.#catchUps) {
      const ask = catchUp.tick(nowMs);
      if (ask) this.#peers.get(ask.to)?.queue.push(ask.message);
    }
    return this.#revokers.flatMap((revoker) => revoker.tick(round, nowMs) ?? []);
  }

  /** The peers that could give this member a snapshot, if it has fallen behind what they retain. */
  donors(nowMs: number): number[] {
    const lane = this.#catchUps.findIndex((catchUp) => catchUp.isStranded(nowMs));
    if (lane < 0) return [];
    const { decided } = at(this.#member.lanes, lane);
    return [...this.#peers.keys()].filter(
      (peer) => this.mesh.isUp(peer) && this.view.laneOf(peer, lane).trimmed > decided,
    );
  }

  /** Whether a peer that is up and catching up would be stranded if each lane were trimmed to these rounds. */
  needs(rounds: readonly number[]): boolean {
    return [...this.#peers.keys()].some((peer) => {
      const lacks = (round: number, lane: number) => this.view.laneOf(peer, lane).decided < round;
      return (
        this.mesh.isUp(peer) &&
        rounds.some(lacks) &&
        !this.#member.lanes.some(({ trimmed }, lane) => lacks(trimmed, lane))
      );
    });
  }

  beatSoon(nowMs: number): void {
    this.pace.stayBusy(nowMs);
    this.pace.dueAtMs = 0;
  }

  /** The frames to send once the member's state is durable. `report` rides on heartbeats. */
  flush(nowMs: number, makeReport: () => Report | undefined): Outgoing[] {
    if (this.pace.observe(nowMs)) for (const link of this.mesh.links) link.hurry(nowMs);
    const beating = this.pace.take(nowMs);
    this.mesh.slackMs = this.pace.slackMs(nowMs);
    for (const { to, message } of this.#member.outbox.splice(0)) this.#peers.get(to)?.queue.push(message);

    const report = beating ? makeReport() : undefined;
    const packets = this.#relayed;
    this.#relayed = [];
    this.#relayedBytes = 0;
    const { self: from } = this.#member;
    for (const peer of this.#peers.values()) {
      for (const messages of split(this.#messagesFor(peer, beating))) {
        const { life } = this.#options;
        packets.push({ from, to: peer.rank, hops: 0, life, messages, report });
      }
    }
    return this.#frame(packets, beating, nowMs);
  }

  /** Heartbeats that say nothing about the member's state. */
  pulse(nowMs: number): Outgoing[] {
    return this.#frame([], true, nowMs);
  }

  #messagesFor(peer: Peer, beating: boolean): Message[] {
    const { feed, queue, wasUp } = peer;
    peer.queue = [];
    peer.wasUp = this.mesh.isUp(peer.rank);
    if (!peer.wasUp) return [];
    if (!wasUp) feed.restart(this.view.laneOf(peer.rank, this.#member.self).known);

    const queued = queue.length;
    for (let message = feed.next(); message; message = feed.next()) queue.push(message);
    if (beating && queue.length === queued) queue.push(feed.reminder());
    const from = feed.needsHistoryFrom;
    if (from !== undefined) this.#read(peer, this.#member.self, from, SPAN_BYTES, (span) => feed.fromHistory(span));
    return this.#hasNewVotesFor(peer) || queue.length > 0 ? [{ progress: this.#member.progress() }, ...queue] : [];
  }

  /** Where two votes are a majority, a third member has the owner's and its own, and only the owner needs this one. */
  #hasNewVotesFor(peer: Peer): boolean {
    const { lanes, majority } = this.#member;
    const told = peer.votes;
    peer.votes = majority > 2 ? lanes.reduce((sum, lane) => sum + lane.voteCount, 0) : at(lanes, peer.rank).voteCount;
    return peer.votes !== told;
  }

  #frame(packets: readonly Packet[], beating: boolean, nowMs: number): Outgoing[] {
    if (packets.length === 0 && !beating) return [];
    const owedRows = new Set(beating ? this.#peers.keys() : []);
    const frames: Outgoing[] = [];
    for (const packet of packets) {
      const neighbour = this.mesh.route(packet.to);
      if (neighbour === undefined) continue;
      frames.push({ neighbour, beat: this.mesh.beat(neighbour, owedRows.delete(neighbour), nowMs), packet });
    }
    for (const neighbour of owedRows) frames.push({ neighbour, beat: this.mesh.beat(neighbour, true, nowMs) });
    return frames;
  }

  #relay({ from, to, hops, life, messages, report }: Packet): void {
    if (hops + 2 >= this.#member.size || this.#relayedBytes > MAX_RELAYED_BYTES) return;
    this.#relayed.push({ from, to, hops: hops + 1, life, messages, report });
    for (const message of messages) this.#relayedBytes += messageBytes(message);
  }

  #teach(peer: Peer, { lane: rank, from }: Ask): void {
    const lane = at(this.#member.lanes, rank);
    const lesson = (span: Span) => ({ learn: { lane: rank, span } });
    if (from < lane.trimmed) return;
    if (from < lane.cachedFrom) this.#read(peer, rank, from, LESSON_BYTES, lesson);
    else if (from < lane.decided) peer.queue.push(lesson(lane.read(from, lane.decided, LESSON_BYTES)));
  }

  #read(peer: Peer, lane: number, from: number, maxBytes: number, wrap: (span: Span) => Message | undefined): void {
    if (peer.reading.has(lane)) return;
    peer.reading.add(lane);
    const done = (span: Span) => {
      peer.reading.delete(lane);
      // Values that were trimmed during the read would pass for no-ops.
      const message = from < at(this.#member.lanes, lane).trimmed ? undefined : wrap(span);
      if (message) peer.queue.push(message);
    };
    this.reads.push({ lane, from, to: at(this.#member.lanes, lane).cachedFrom, maxBytes, done });
  }
}

/** Groups messages into packets of about one span each. */
function split(messages: readonly Message[]): Message[][] {
  const packets: Message[][] = [];
  let bytes = Infinity;
  for (const message of messages) {
    if (bytes >= SPAN_BYTES) {
      packets.push([]);
      bytes = 0;
    }
    packets.at(-1)?.push(message);
    bytes += messageBytes(message);
  }
  return packets;
}
