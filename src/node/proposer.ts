import type { Motion } from "../membership/orders.js";
import type { Leap, Speakership } from "../site/batch.js";
import { codecs } from "../transport/codecs.js";
import type { Replica } from "./replica.js";
import type { Settings } from "./settings.js";

const REST_AFTER_MS = 20;
const REST_ROUNDS = 128;
/** Far more than the others use up while a slow node's next skip is on its way, their rests included. */
const STRIDE_ROUNDS = 2 ** 17;
/** How long a node counts as slow after the last sign of it. */
const SLOW_MS = 10_000;

/** Fills one node's lane of the site log: with a batch when it has something to order, and with skips when not. */
export class Proposer {
  /** Each of these is proposed once. */
  claim: Speakership | undefined;
  leap: Leap | undefined;
  motion: Motion | undefined;
  isSlow = false;
  /** Slow by its own measure too, and not just revoked, which can befall any node under load. */
  isLagging = false;

  readonly #replica: Replica;
  readonly #settings: Settings;
  readonly #life: number;
  #proposedAtMs = -Infinity;
  #slowAtMs = -Infinity;
  #promised: number;

  constructor(replica: Replica, settings: Settings, life: number) {
    this.#replica = replica;
    this.#settings = settings;
    this.#life = life;
    this.#promised = replica.lan.own.promised;
  }

  get hasRoom(): boolean {
    const { lan } = this.#replica;
    return lan.isVoter && lan.own.heldCount < this.#settings.pipelineDepth;
  }

  /** Returns whether it suggested a batch. A node that is not `running` only hands over. */
  propose(running: boolean, nowMs: number, timeMs: number): boolean {
    const { lan, site, gateway, intake, barriers, holdups, envoy, forwarder } = this.#replica;
    const stalledMs = holdups.wan.durationMs(nowMs);
    if (!this.hasRoom) return false;
    const { clock } = gateway;
    const { deputy } = gateway;
    const speaker = deputy?.isUrgent(nowMs) && !gateway.speaker?.isUrgent(nowMs) ? deputy : gateway.speaker;
    const serving = running && this.#replica.takesRequests && !forwarder.isActive;
    const { requests, tickets } = serving ? intake.take(stalledMs) : NO_REQUESTS;
    const barrier = serving && !intake.isBacklogFull ? barriers.take() : 0;
    const { claim, leap, motion } = this;
    const { doubt } = envoy;
    const hasOwn = requests.length + tickets.length > 0 || barrier || claim || leap || motion || doubt;
    if (!hasOwn && !(running && speaker?.isUrgent(nowMs))) return false;

    this.claim = this.leap = this.motion = envoy.doubt = undefined;
    const life = site.lineage.hasLived(this.#life) ? 0 : this.#life;
    const tick = this.#settings.tickMs !== undefined;
    const lease = gateway.lease.terms(gateway.speaker?.tickRound(nowMs), nowMs);
    const batch = { clockUs: clock.read(nowMs), timeMs, tick, requests, tickets, claim, barrier, leap, life, lease };
    lan.suggest(
      codecs.siteBatch.encode(Object.assign(batch, speaker?.take(nowMs) ?? SILENCE, motion, doubt && { doubt })),
    );
    this.#proposedAtMs = nowMs;
    return true;
  }

  /**
   * A node with nothing to say skips ahead, so that the others need only one vote and never its skip. A slow node
   * does so at all times, and much further: the others jump to each of its values, and find the next skip with it.
   */
  skipAhead(nowMs: number): void {
    const { lan, gateway, election, reporter } = this.#replica;
    if (lan.electorate.voters.length < 2) return;
    this.#checkSlow(nowMs);
    // Only the slowest may stride. A quick node that was revoked by mistake would use up its lead as fast as it came.
    const isSlower = (node: number) => {
      const report = election.reportOf(node);
      return report?.slow && report.lagUs > reporter.lagUs;
    };
    const strides = this.isSlow && !lan.electorate.voters.some(isSlower);
    const isResting = nowMs - this.#proposedAtMs >= REST_AFTER_MS && !gateway.speaker;
    const rounds = strides ? STRIDE_ROUNDS : isResting ? REST_ROUNDS : 0;
    if (lan.index < lan.horizon + rounds / 2) lan.skipTo(lan.horizon + rounds);
  }

  /** A node learns that it is slow when its lane is revoked, and stays so while it lags far behind some other. */
  #checkSlow(nowMs: number): void {
    const { lan, election, reporter, forwarder } = this.#replica;
    const { slowMs = Infinity } = this.#settings.lan;
    const wasRevoked = lan.own.promised > this.#promised && slowMs < Infinity;
    const isQuicker = (node: number) =>
      reporter.lagUs > 2 * (election.reportOf(node)?.lagUs ?? Infinity) + 1000 * slowMs;
    // Nobody waits for the lane of a node that forwards, so nobody would tell it.
    this.isLagging = (this.isSlow || forwarder.isActive) && lan.electorate.voters.some(isQuicker);
    if (wasRevoked || this.isLagging) this.#slowAtMs = nowMs;
    this.#promised = lan.own.promised;
    this.isSlow = nowMs - this.#slowAtMs < SLOW_MS;
  }
}

const NO_REQUESTS = { requests: [], tickets: [] };
const SILENCE = { remote: [], revocations: [] };
