import type { Motion } from "../membership/orders.js";
import type { Leap, Speakership } from "../site/batch.js";
import { codecs } from "../transport/codecs.js";
import type { Replica } from "./replica.js";
import type { Settings } from "./settings.js";

const REST_AFTER_MS = 20;
const REST_ROUNDS = 1024;

/** Fills one node's lane of the site log: with a batch when it has something to order, and with skips when not. */
export class Proposer {
  /** Each of these is proposed once. */
  claim: Speakership | undefined;
  leap: Leap | undefined;
  motion: Motion | undefined;

  readonly #replica: Replica;
  readonly #settings: Settings;
  readonly #life: number;
  #proposedAtMs = -Infinity;

  constructor(replica: Replica, settings: Settings, life: number) {
    this.#replica = replica;
    this.#settings = settings;
    this.#life = life;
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
    const { speaker, clock } = gateway;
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

  /** A node with nothing to say skips well ahead, so that the others need only one vote and never its skip. */
  rest(nowMs: number): void {
    const { lan, gateway } = this.#replica;
    if (nowMs - this.#proposedAtMs < REST_AFTER_MS || lan.index >= lan.horizon + REST_ROUNDS / 2) return;
    if (lan.electorate.voters.length > 1 && !gateway.speaker) lan.skipTo(lan.horizon + REST_ROUNDS);
  }
}

const SILENCE = { remote: [], revocations: [] };
