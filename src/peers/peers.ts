import { at } from "../common/assert.js";
import { KiB, MiB } from "../common/units.js";
import { type Epoch, TAUGHT_EPOCHS } from "../mencius/epoch.js";
import type { Member } from "../mencius/member.js";
import { type Message, messageBytes } from "../mencius/messages.js";
import { CatchUp } from "./catch-up.js";
import { SPAN_BYTES } from "./feed.js";
import type { LinkFrame, Packet, Report, Timing } from "./frame.js";
import { Mesh } from "./mesh.js";
import { Pace } from "./pace.js";
import { type HistoryRead, Peer } from "./peer.js";
import { type Revocation, Revoker, type RevokerOptions } from "./revoker.js";
import type { Vetting } from "./vetting.js";
import { GroupView } from "./view.js";

const MAX_RELAYED_BYTES = 32 * MiB;
/** On the thinnest link, a frame of this size takes most of the default time-out between sites. */
const LARGE_FRAME_BYTES = 24 * KiB;

export interface PeersOptions extends Timing, RevokerOptions {
  readonly life: number;
  /** How much of one lane a peer may have in flight or undelivered. */
  readonly windowBytes: number;
}

export interface Outgoing extends LinkFrame {
  readonly neighbour: number;
}

/**
 * Connects a `Member` to the rest of its group: what to send to whom, whom to ask, whom to revoke.
 * None of this state is durable. Each node has one for its site, and each speaker one for the WAN.
 */
export class Peers {
  readonly mesh: Mesh;
  readonly view: GroupView;
  readonly vetting: Vetting;
  readonly reads: HistoryRead[] = [];
  readonly pace: Pace;

  readonly #member: Member;
  readonly #options: PeersOptions;
  #epoch: Epoch | undefined;
  #peers: ReadonlyMap<number, Peer> = new Map();
  #catchUps: ReadonlyMap<number, CatchUp> = new Map();
  #revokers: readonly Revoker[] = [];
  #relayed: Packet[] = [];
  #relayedBytes = 0;
  #policyDueAtMs = 0;
  /** Whether there has been input that the policies have not seen. */
  #isPolicyOwed = false;
  #wasVouched = false;

  constructor(member: Member, vetting: Vetting, options: PeersOptions, nowMs: number) {
    this.mesh = new Mesh(member.self, member.size, options.life, options, nowMs);
    this.view = new GroupView(member, this.mesh, options);
    this.vetting = vetting;
    this.pace = new Pace(member, options.heartbeatMs, nowMs);
    this.#member = member;
    this.#options = options;
    this.follow(nowMs);
  }

  /** When to run `tick` and `flush` again, if no input comes first. */
  get dueAtMs(): number {
    let silentSinceMs = Infinity;
    for (const rank of this.#peers.keys()) silentSinceMs = Math.min(silentSinceMs, at(this.mesh.links, rank).sentAtMs);
    let wantedAtMs = this.#isPolicyOwed && this.#member.holdsValues ? 0 : Infinity;
    for (const revoker of this.#revokers) wantedAtMs = Math.min(wantedAtMs, revoker.dueAtMs);
    return Math.min(this.pace.dueAtMs(silentSinceMs), Math.max(wantedAtMs, this.#policyDueAtMs));
  }

  /** Whether values flow, and no input so far calls for an answer. Then `dueAtMs` is near, and is soon enough. */
  get isRoutine(): boolean {
    if (!this.pace.isFlowing || !this.mesh.isCalm || this.#policyDueAtMs === 0) return false;
    for (const peer of this.#peers.values()) if (peer.isOwed) return false;
    return this.#relayed.length + this.reads.length === 0;
  }

  /** The members whose lanes were revoked since then, because chosen values had to wait for them. */
  slowSince(sinceMs: number): number[] {
    return this.#revokers.filter(({ lateness }) => lateness.slowAtMs >= sinceMs).map(({ lane }) => lane);
  }

  /** Starts afresh if the member has entered a new epoch. */
  follow(nowMs: number): void {
    const { epoch, self, electorate } = this.#member;
    if (epoch === this.#epoch) return;
    const { view } = this;
    const { windowBytes, slowMs } = this.#options;
    const present = epoch.roles.map((role, rank) => role !== "absent" || rank === self);
    const others = [...present.keys()].filter((rank) => present[rank] && rank !== self);
    this.#epoch = epoch;
    this.mesh.seat(present, nowMs);
    this.#peers = new Map(others.map((rank) => [rank, new Peer(rank, view, windowBytes, this.reads)]));
    this.#catchUps = new Map(electorate.voters.map((lane) => [lane, new CatchUp(view, lane, windowBytes, slowMs)]));
    this.#revokers = electorate.voters.map((lane) => new Revoker(view, lane, this.#options));
    this.#policyDueAtMs = 0;
    view.refresh();
    this.pace.beatSoon(nowMs);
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
    if (!peer || !this.vetting.admits(packet, nowMs)) return undefined;
    if (!this.vetting.isVouched(nowMs)) return readdressed(packet, packet.hops, []);
    for (const message of packet.messages) {
      peer.receive(message, packet.life);
      if (message.learn || message.epoch > this.#member.epoch.number) this.#policyDueAtMs = 0;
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
    this.#isPolicyOwed = nowMs < this.#policyDueAtMs && this.mesh.isCalm;
    if (this.#isPolicyOwed) return [];
    const { heartbeatMs, slowMs = Infinity } = this.#options;
    this.#policyDueAtMs = nowMs + Math.min(heartbeatMs / (this.pace.isFlowing ? 2 : 4), slowMs);
    if (this.mesh.tick(nowMs)) this.pace.beatSoon(nowMs);
    this.view.refresh();
    if (!this.vetting.isVouched(nowMs)) return [];
    for (const catchUp of this.#catchUps.values()) {
      const ask = catchUp.tick(nowMs);
      if (ask) this.#peers.get(ask.to)?.queue.push(ask.message);
    }
    const revocations = this.#revokers.flatMap((revoker) => revoker.tick(round, nowMs) ?? []);
    for (const { dueAtMs } of this.#revokers) {
      if (dueAtMs > nowMs) this.#policyDueAtMs = Math.min(this.#policyDueAtMs, dueAtMs);
    }
    return revocations;
  }

  /** The peers that could give this member a snapshot, if it has fallen behind what they retain. */
  donors(nowMs: number): number[] {
    const { view } = this;
    const stranded = [...this.#catchUps].filter(([, catchUp]) => catchUp.isStranded(nowMs)).map(([lane]) => lane);
    const hasTrimmed = (peer: number) =>
      stranded.some((lane) => view.laneOf(peer, lane).trimmed > at(this.#member.lanes, lane).decided);
    return [...this.#peers.keys()].filter(
      (peer) => view.isInformed(peer) && (hasTrimmed(peer) || -view.lagOf(peer) > TAUGHT_EPOCHS),
    );
  }

  /** Whether a peer that is up and catching up would be stranded if each lane were trimmed to these rounds. */
  needs(rounds: readonly number[]): boolean {
    const { voters } = this.#member.electorate;
    return [...this.#peers.keys()].some((peer) => {
      const lacks = (lane: number, round = 0) => this.view.laneOf(peer, lane).decided < round;
      return (
        this.mesh.isUp(peer) &&
        voters.some((lane) => lacks(lane, rounds[lane])) &&
        !voters.some((lane) => lacks(lane, at(this.#member.lanes, lane).trimmed))
      );
    });
  }

  /** The frames to send once the member's state is durable. `report` rides on heartbeats. See `Feed.announce` for `skipTo`. */
  flush(nowMs: number, makeReport: () => Report | undefined, skipTo = 0): Outgoing[] {
    const isVouched = this.vetting.isVouched(nowMs);
    if (isVouched && !this.#wasVouched) this.pace.beatSoon(nowMs);
    this.#wasVouched = isVouched;
    if (this.pace.observe(this.mesh.isSettled, nowMs)) for (const link of this.mesh.links) link.hurry(nowMs);
    const beating = this.pace.take(nowMs);
    this.mesh.slackMs = this.pace.slackMs(nowMs);
    for (const { to, message } of this.#member.outbox.splice(0)) {
      if (isVouched) this.#peers.get(to)?.queue.push(message);
    }

    const report = beating ? makeReport() : undefined;
    const packets = this.#relayed;
    this.#relayed = [];
    this.#relayedBytes = 0;
    const { self: from } = this.#member;
    for (const [to, peer] of this.#peers) {
      for (const messages of isVouched ? split(peer.take(beating, skipTo)) : beating ? [[]] : []) {
        const { lives, yours } = this.vetting.credentialsFor(to, beating ? 0 : this.#options.heartbeatMs, nowMs);
        packets.push({ from, to, hops: 0, life: this.#options.life, messages, report, lives, yours });
      }
    }
    return this.#frame(packets, beating, nowMs);
  }

  /** Heartbeats that say nothing about the member's state. */
  pulse(nowMs: number): Outgoing[] {
    return this.#frame([], true, nowMs);
  }

  #frame(packets: readonly Packet[], beating: boolean, nowMs: number): Outgoing[] {
    const { mesh, pace } = this;
    const frames: Outgoing[] = [];
    const unaddressed = new Set(this.#peers.keys());
    for (const packet of packets) {
      const neighbour = mesh.route(packet.to);
      if (neighbour === undefined) continue;
      const nextBytes = this.#options.heedsSilence
        ? 0
        : packet.messages.reduce((sum, each) => sum + messageBytes(each), 0);
      if (nextBytes >= LARGE_FRAME_BYTES)
        frames.push({ neighbour, beat: { ...mesh.beat(neighbour, false, nowMs), nextBytes }, packet: undefined });
      frames.push({ neighbour, beat: mesh.beat(neighbour, unaddressed.delete(neighbour) && beating, nowMs), packet });
    }
    for (const neighbour of unaddressed) {
      if (beating || pace.isOwed(at(mesh.links, neighbour).sentAtMs, nowMs))
        frames.push({ neighbour, beat: mesh.beat(neighbour, beating, nowMs), packet: undefined });
    }
    return frames;
  }

  #relay(packet: Packet): void {
    const { to, hops, messages } = packet;
    if (!this.#peers.has(to) || hops + 1 >= this.#peers.size || this.#relayedBytes > MAX_RELAYED_BYTES) return;
    this.#relayed.push(readdressed(packet, hops + 1, messages));
    for (const message of messages) this.#relayedBytes += messageBytes(message);
  }
}

function readdressed({ from, to, life, report, lives, yours }: Packet, hops: number, messages: readonly Message[]) {
  return { from, to, hops, life, messages, report, lives, yours };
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
