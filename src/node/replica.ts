import { at } from "../common/assert.js";
import { Member } from "../mencius/member.js";
import { weight } from "../mencius/span.js";
import type { Report } from "../peers/frame.js";
import { Holdup } from "../peers/holdup.js";
import { type HistoryRead, Peers } from "../peers/peers.js";
import { Barriers } from "../site/barriers.js";
import type { Speakership } from "../site/batch.js";
import { type Charter, fingerprint, type Seat } from "../site/charter.js";
import { Election } from "../site/election.js";
import { Intake } from "../site/intake.js";
import { Readiness } from "../site/readiness.js";
import type { AddressedReceipt } from "../site/requests.js";
import { type PassedBarrier, SiteState } from "../site/state.js";
import { Journal, type Write } from "../storage/journal.js";
import type { StoredNode } from "../storage/store.js";
import type { Head } from "../storage/stream-log.js";
import type { Commit, Cut } from "../stream/merger.js";
import { codecs } from "../transport/codecs.js";
import { encodeFrame } from "../transport/envelope.js";
import type { Level, PeerFrame } from "../transport/peer-frame.js";
import { type Dispatch, Gateway } from "../wan/gateway.js";
import type { Settings } from "./settings.js";
import { Survey } from "./survey.js";

const REST_AFTER_MS = 20;
const REST_ROUNDS = 1024;

export interface ReplicaOptions extends Settings {
  readonly charter: Charter;
  readonly seat: Seat;
  /** A random number below 2^48, new at each start. */
  readonly life: number;
}

/** One turn's output. Nothing else in it may be acted on until `changes` are durable. */
export interface Turn extends Write {
  readonly frames: readonly { readonly to: readonly Seat[]; readonly bytes: Uint8Array }[];
  readonly receipts: readonly AddressedReceipt[];
  readonly commits: readonly Commit[];
  readonly reads: readonly (HistoryRead & { readonly level: Level })[];
  readonly barriers: readonly PassedBarrier[];
  /** The stream after this turn. Trimming moves its first index, and a leap moves both. */
  readonly head: Head;
  /** How far the site log is applied. */
  readonly position: number;
  readonly ready: boolean;
  /** After `leave`, whether the others can now go on without noticing that this node stops. */
  readonly left: boolean;
  /** When to take the next turn if no input comes first. */
  readonly wakeAtMs: number;
}

/** All of one node's protocol, at both levels, with no I/O and no clock. `Driver` runs it. */
export class Replica {
  readonly charter: Charter;
  readonly fingerprint: Buffer;
  readonly seat: Seat;
  readonly lan: Member;
  readonly site: SiteState;
  readonly peers: Peers;
  readonly gateway: Gateway;
  readonly election: Election;
  readonly intake: Intake;
  readonly holdups: Readonly<Record<Level, Holdup>>;

  readonly survey = new Survey(this);
  readonly barriers: Barriers;
  readonly journal: Journal;
  /** See `Report.wantedIndex`. */
  wantedIndex = 0;
  /** A leap to propose, once. */
  leap: Cut | undefined;

  readonly #settings: Settings;
  readonly #readiness: Readiness;
  #claim: Speakership | undefined;
  #proposedAtMs = -Infinity;
  #phase: "running" | "leaving" | "left" = "running";

  constructor(options: ReplicaOptions, stored: StoredNode, nowMs: number) {
    const { charter, seat, life, windowBytes, cacheBytes, tickMs } = options;
    const size = at(charter.sites, seat.site).nodes.length;
    const lan = { ...options.lan, life, windowBytes, revokeAheadRounds: options.lanRevokeAheadRounds };
    const wan = { ...options.wan, life, windowBytes, revokeAheadRounds: options.wanRevokeAheadRounds, tickMs };
    this.charter = charter;
    this.fingerprint = fingerprint(charter);
    this.seat = seat;
    this.lan = new Member({ self: seat.node, size, commit: "majority", cacheBytes }, stored.lan);
    this.site = new SiteState(charter, seat.site, stored.site, cacheBytes);
    this.peers = new Peers(this.lan, lan, nowMs);
    this.gateway = new Gateway(charter, this.site, wan, nowMs);
    this.election = new Election(this.peers.view, seat.site, this.site.speaker.term);
    this.intake = new Intake(this.site, options.backlogBytes);
    this.holdups = { lan: new Holdup(this.lan), wan: new Holdup(this.site.wan) };
    this.#settings = options;
    this.barriers = new Barriers(life);
    const peersAt = (level: Level) => (level === "lan" ? this.peers : this.gateway.speaker?.peers);
    const isNeeded = (level: Level, rounds: readonly number[]) => peersAt(level)?.needs(rounds) ?? false;
    this.journal = new Journal(this.lan, this.site, stored.retained, isNeeded, options);
    this.#readiness = new Readiness(this.peers.view);
  }

  receive(level: Level, frame: PeerFrame, nowMs: number): void {
    if (level === "wan") {
      this.survey.observe(this.gateway.receive(frame, nowMs));
      return;
    }
    const packet = frame.beat && this.peers.receive(frame.node, { beat: frame.beat, packet: frame.packet }, nowMs);
    if (!packet) return;
    this.survey.observe(packet.report);
    if (packet.report) this.election.observe(packet.from, packet.report);
    for (const message of packet.messages) this.lan.receive(packet.from, message);
  }

  /** Proposes, once, that `node` be the next speaker. */
  transferSpeaker(node: number): void {
    if (node !== this.site.speaker.node) this.#claim = { node, term: this.site.speaker.term + 1 };
  }

  /** Starts a clean stop: hands over the speaker's job, and turns clients away. */
  leave(): void {
    if (this.#phase !== "running") return;
    this.#phase = "leaving";
    this.peers.pace.dueAtMs = 0;
  }

  /** Acts on all input since the last turn. `nowMs` is monotonic, and `timeMs` is the wall clock. */
  turn(nowMs: number, timeMs: number): Turn {
    for (const { lane, to } of this.peers.tick(this.lan.horizon, nowMs)) this.lan.revoke(lane, to);
    this.#apply(nowMs);
    this.#claim ??= this.election.tick(
      this.site.speaker,
      this.gateway.prober.reach(nowMs),
      this.#phase !== "running",
      nowMs,
    );
    if (this.#phase === "leaving") this.#continueLeaving();
    const proposed = this.#propose(nowMs, timeMs);
    if (proposed) this.#apply(nowMs);
    else this.#rest(nowMs);
    return this.#output(proposed, nowMs);
  }

  get heartbeatMs(): number {
    return this.#settings.lan.heartbeatMs;
  }

  /** Frames that only show that the node is alive, and so need not wait for a write. */
  pulse(nowMs: number): Turn["frames"] {
    const { site } = this.seat;
    const inSite = this.peers.pulse(nowMs).map(({ neighbour: node, beat }) => ({ to: [{ site, node }], beat }));
    return [...inSite, ...this.gateway.pulse(nowMs)].map((dispatch) => this.#encode(dispatch));
  }

  #apply(nowMs: number): void {
    const { lan, site } = this;
    for (let value = lan.deliver(); value; value = lan.deliver()) {
      site.apply(codecs.siteBatch.decode(value.data), lan.position);
      this.journal.applied(weight(value), nowMs);
    }
    // A speaker without its site behind it falls silent, so that the other sites go on without it.
    const shouldSpeak = site.speaker.node === lan.self && this.peers.mesh.hasMajority;
    if (this.gateway.tick(shouldSpeak, nowMs)) this.peers.beatSoon(nowMs);
  }

  #propose(nowMs: number, timeMs: number): boolean {
    const stalledMs = this.holdups.wan.durationMs(nowMs);
    if (this.#phase === "left" || this.lan.own.heldCount >= this.#settings.pipelineDepth) return false;
    const { speaker, clock } = this.gateway;
    const running = this.#phase === "running";
    const requests = running ? this.intake.take(stalledMs) : [];
    const barrier = running && !this.intake.isBacklogFull ? this.barriers.take() : 0;
    const [claim, leap] = [this.#claim, this.leap];
    if (requests.length === 0 && !barrier && !claim && !leap && !(running && speaker?.isUrgent(nowMs))) return false;

    this.#claim = this.leap = undefined;
    const { remote, revocations } = speaker?.take(nowMs) ?? { remote: [], revocations: [] };
    const tick = this.#settings.tickMs !== undefined;
    const batch = { clockUs: clock.read(nowMs), timeMs, tick, requests, remote, revocations, claim, barrier, leap };
    this.lan.suggest(codecs.siteBatch.encode(batch));
    this.#proposedAtMs = nowMs;
    return true;
  }

  /** A node with nothing to say skips well ahead, so that the others need only one vote and never its skip. */
  #rest(nowMs: number): void {
    const { lan } = this;
    if (nowMs - this.#proposedAtMs < REST_AFTER_MS || lan.index >= lan.horizon + REST_ROUNDS / 2) return;
    if (lan.size > 1 && !this.gateway.speaker) lan.skipTo(lan.horizon + REST_ROUNDS);
  }

  #continueLeaving(): void {
    if (this.lan.own.heldCount > 0 && this.peers.mesh.hasMajority) return;
    const successor = this.gateway.speaker && this.election.successor();
    if (successor !== undefined) {
      this.transferSpeaker(successor);
      return;
    }
    // Skipping as far as a revocation would go spares the others the wait for a time-out.
    this.lan.skipTo(this.lan.horizon + this.#settings.lanRevokeAheadRounds);
    this.#phase = "left";
  }

  #output(proposed: boolean, nowMs: number): Turn {
    const { lan, site, peers, gateway, journal } = this;
    const frames: Turn["frames"][number][] = [];
    const probing = gateway.speaker?.isTroubled ?? this.election.reportOf(site.speaker.node)?.troubled ?? false;
    if (probing) peers.pace.stayBusy(nowMs);
    for (const { neighbour, beat, packet } of peers.flush(
      nowMs,
      () => this.#sketchedReport("lan", nowMs) ?? this.#report(nowMs),
    )) {
      frames.push(this.#encode({ to: [{ site: this.seat.site, node: neighbour }], beat, packet }));
    }
    for (const dispatch of gateway.flush(probing, () => this.#sketchedReport("wan", nowMs), nowMs))
      frames.push(this.#encode(dispatch));

    const reads: Turn["reads"][number][] = [];
    for (const read of peers.reads.splice(0)) reads.push({ ...read, level: "lan" });
    for (const read of gateway.speaker?.peers.reads.splice(0) ?? []) reads.push({ ...read, level: "wan" });
    const commits = site.commits.splice(0);
    journal.committed(commits);
    this.holdups.lan.durationMs(nowMs);
    const left = this.#phase === "left";
    const { changes, checkpointed, trimmed } = journal.take(reads.length > 0 || left, nowMs);

    return {
      changes,
      checkpointed,
      trimmed,
      frames,
      receipts: this.intake.drain(),
      commits,
      reads,
      barriers: this.barriers.pass(site.barriers.splice(0)),
      head: { firstIndex: journal.firstIndex, lastIndex: site.merger.lastIndex, hash: site.merger.hash },
      position: lan.position,
      ready: this.#readiness.check(nowMs) && this.#phase === "running",
      left,
      wakeAtMs: this.#wakeAtMs(proposed, nowMs),
    };
  }

  #wakeAtMs(proposed: boolean, nowMs: number): number {
    const { speaker } = this.gateway;
    const beatAtMs = Math.min(this.peers.pace.dueAtMs, speaker?.peers.pace.dueAtMs ?? Infinity);
    if (this.#phase !== "running" || this.lan.own.heldCount >= this.#settings.pipelineDepth) return beatAtMs;
    if (proposed && (this.intake.hasRequests || speaker?.isUrgent(nowMs))) return 0;
    return Math.min(beatAtMs, speaker?.tickDueAtMs ?? Infinity);
  }

  #encode({ to, beat, packet, term, clockUs, probe }: Dispatch): Turn["frames"][number] {
    const { site, node } = this.seat;
    return {
      to,
      bytes: encodeFrame(codecs.peerFrame, {
        cluster: this.fingerprint,
        site,
        node,
        beat,
        packet,
        term,
        clockUs,
        probe,
      }),
    };
  }

  #sketchedReport(level: Level, nowMs: number): Report | undefined {
    const sketches = this.survey.due(level, nowMs);
    return sketches && { ...this.#report(nowMs), sketches };
  }

  #report(nowMs: number): Report {
    const { speaker, prober } = this.gateway;
    return {
      term: this.site.speaker.term,
      speaking: speaker !== undefined,
      troubled: speaker?.isTroubled ?? false,
      reach: prober.reach(nowMs),
      leaving: this.#phase !== "running",
      appliedIndex: this.journal.appliedIndex,
      wantedIndex: this.wantedIndex,
      commitIndex: this.site.merger.lastIndex,
      sketches: [],
    };
  }
}
