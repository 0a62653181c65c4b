import { UnavailableError } from "../client/errors.js";
import { at } from "../common/assert.js";
import { type Clock, Condition } from "../common/clock.js";
import type { Replica } from "../node/replica.js";
import type { Seat } from "../site/charter.js";
import type { Machines } from "../state/machines.js";
import type { Cut } from "../stream/merger.js";
import { codecs } from "../transport/codecs.js";
import type { Need, Receiver } from "./receiver.js";
import type { SiteImage } from "./site-image.js";

const CHECK_MS = 200;
/** How long a speaker waits for its site to take over a snapshot, before it starts again. */
const SPREAD_MS = 600_000;

export interface RecoveryParts {
  readonly receiver: Receiver;
  readonly machines: Machines;
  readonly clock: Clock;
  replica(): Replica;
  install(image: SiteImage): Promise<void>;
  note(message: string, donor: string): void;
}

/**
 * Gets a node a snapshot when it, or its whole site, has fallen behind what the others retain.
 *
 * The state always comes first, and only then does the log leap. Leaping drops values that this node may have
 * voted for, and it must not do so while the only trace of them is at a donor that could be lost.
 */
export class Recovery {
  /** The node that a snapshot is coming from. */
  donor: string | undefined;
  readonly #parts: RecoveryParts;
  readonly #pause: Condition;
  #failures = 0;
  #stopped = false;

  constructor(parts: RecoveryParts) {
    this.#parts = parts;
    this.#pause = new Condition(parts.clock);
  }

  /** Resolves after `stop`, and rejects if the disk fails. */
  async run(): Promise<void> {
    const { receiver, clock } = this.#parts;
    // What an earlier life left is kept for a while, as the need for it may show again.
    let tidyAtMs = clock.nowMs() + 60_000;
    while (!(await this.#rest(CHECK_MS * Math.min(2 + this.#failures, 10)))) {
      const plan = this.#plan();
      if (plan) tidyAtMs = clock.nowMs() + ((await this.#attempt(plan.donors, plan.need)) ? 0 : 60_000);
      else if (clock.nowMs() >= tidyAtMs) tidyAtMs = await receiver.discard().then(() => Infinity);
    }
  }

  stop(): void {
    this.#stopped = true;
    this.#pause.notify();
  }

  #plan(): { donors: Seat[]; need: Need } | undefined {
    const { clock, machines } = this.#parts;
    const { seat, peers, gateway, election, journal, site, lan } = this.#parts.replica();
    const nowMs = clock.nowMs();
    const inSite = (node: number) => ({ site: seat.site, node });
    const ahead = peers.donors(nowMs).map(inSite);
    if (ahead.length > 0) return { donors: ahead, need: { withLog: true, minIndex: 0 } };

    const hasGap = machines.runners.some((runner) => runner.hasGap && !runner.halted);
    const minIndex = Math.max(
      hasGap ? journal.firstIndex - 1 : 0,
      election.reportOf(site.speaker.node)?.wantedIndex ?? 0,
    );
    const holders = [...lan.lanes.keys()].filter((node) => (election.reportOf(node)?.appliedIndex ?? -1) >= minIndex);
    if (machines.durable < minIndex && holders.length > 0) {
      return { donors: holders.map(inSite), need: { withLog: false, minIndex } };
    }

    const { speaker } = gateway;
    const abroad = (speaker?.peers.donors(nowMs) ?? []).flatMap((rank) => {
      const node = speaker?.counterpart(rank);
      return node === undefined ? [] : [{ site: rank, node }];
    });
    return abroad.length > 0 ? { donors: abroad, need: { withLog: true, minIndex: 0 } } : undefined;
  }

  async #attempt(donors: readonly Seat[], need: Need): Promise<boolean> {
    const { receiver, note } = this.#parts;
    const { charter, seat } = this.#parts.replica();
    const earlier = this.#failures === 0 ? await receiver.unfinished() : undefined;
    const donor =
      donors.find(({ site, node }) => site === earlier?.site && node === earlier.node) ??
      at(donors, this.#failures % donors.length);
    const name = at(at(charter.sites, donor.site).nodes, donor.node);
    this.donor = name;
    note("taking a snapshot", name);
    try {
      const header = await receiver.download(donor, need);
      // A resumed download may have begun without a header.
      if (header.length > 0 && donor.site === seat.site) await this.#parts.install(codecs.siteImage.decode(header));
      else if (header.length > 0) await this.#leapSite(codecs.cut.decode(header));
      note("took a snapshot", name);
      this.#failures = 0;
      return true;
    } catch (error) {
      if (!(error instanceof UnavailableError)) throw error;
      note(`got no snapshot, as ${error.message}`, name);
      this.#failures++;
      return false;
    } finally {
      this.donor = undefined;
    }
  }

  /** The site's other nodes copy the state from this one, so it crosses the WAN once. Then the site leaps. */
  async #leapSite(cut: Cut): Promise<void> {
    const replica = this.#parts.replica();
    const { lan, election, gateway, site } = replica;
    const holders = () =>
      [...lan.lanes.keys()].filter((node) => (election.reportOf(node)?.appliedIndex ?? -1) >= cut.lastIndex);
    const leapt = () => site.wan.lanes.every((lane, rank) => lane.undelivered >= at(cut.rounds, rank));
    let proposed = false;
    replica.wantedIndex = cut.lastIndex;
    for (let waitedMs = 0; waitedMs < SPREAD_MS && gateway.speaker && !leapt(); waitedMs += CHECK_MS) {
      if (!proposed && holders().length + 1 >= lan.majority) [replica.leap, proposed] = [cut, true];
      this.#parts.receiver.remind();
      if ((await this.#rest(CHECK_MS)) || replica.peers.donors(this.#parts.clock.nowMs()).length > 0) break;
    }
    replica.wantedIndex = 0;
  }

  /** Resolves with whether the node is stopping. */
  #rest(durationMs: number): Promise<boolean> {
    return this.#pause.until(() => this.#stopped, durationMs);
  }
}
