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
    const { lan, site, gateway, intake, barriers, holdups } = this.#replica;
    const stalledMs = holdups.wan.durationMs(nowMs);
    if (!this.hasRoom) return false;
    const { clock } = gateway;
    const { deputy } = gateway;
    const speaker = deputy?.isUrgent(nowMs) && !gateway.speaker?.isUrgent(nowMs) ? deputy : gateway.speaker;
    const serving = running && gateway.isVouched && site.takesRequests;
    const requests = serving ? intake.take(stalledMs) : [];
    const barrier = serving && !intake.isBacklogFull ? barriers.take() : 0;
    const { claim, leap, motion } = this;
    const hasOwn = requests.length > 0 || barrier || claim || leap || motion;
    if (!hasOwn && !(running && speaker?.isUrgent(nowMs))) return false;

    this.claim = this.leap = this.motion = undefined;
    const life = site.lineage.hasLived(this.#life) ? 0 : this.#life;
    const tick = this.#settings.tickMs !== undefined;
    const batch = { clockUs: clock.read(nowMs), timeMs, tick, requests, claim, barrier, leap, life };
    lan.suggest(codecs.siteBatch.encode(Object.assign(batch, speaker?.take(nowMs) ?? SILENCE, motion)));
    this.#proposedAtMs = nowMs;
    return true;
  }

  /**
   * A node with nothing to say skips ahead, so that the others need only one vote and never its skip. A slow node
   * does so at all times, and much further: the others jump to each of its values, and find the next skip with it.
   */
  skipAhead(nowMs: number): void {
    const { lan, gateway } = this.#replica;
    if (lan.electorate.voters.length < 2) return;
    this.isSlow = this.#checkSlow(nowMs);
    const isResting = nowMs - this.#proposedAtMs >= REST_AFTER_MS && !gateway.speaker;
    const rounds = this.isSlow ? STRIDE_ROUNDS : isResting ? REST_ROUNDS : 0;
    if (lan.index < lan.horizon + rounds / 2) lan.skipTo(lan.horizon + rounds);
  }

  /** A node learns that it is slow when its lane is revoked, and stays so while a quorum is far away. */
  #checkSlow(nowMs: number): boolean {
    const { lan, peers } = this.#replica;
    const { slowMs = Infinity } = this.#settings.lan;
    const wasRevoked = lan.own.promised > this.#promised && slowMs < Infinity;
    if (wasRevoked || (this.isSlow && peers.view.quorumRttMs > 2 * slowMs)) this.#slowAtMs = nowMs;
    this.#promised = lan.own.promised;
    return nowMs - this.#slowAtMs < SLOW_MS;
  }
}

const SILENCE = { remote: [], revocations: [] };
