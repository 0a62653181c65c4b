import { UnavailableError } from "../client/errors.js";
import { at } from "../common/assert.js";
import { type Clock, Condition } from "../common/clock.js";
import { isBlank } from "../membership/charter.js";
import type { Replica } from "../node/replica.js";
import type { World } from "../node/world.js";
import type { Leap } from "../site/batch.js";
import type { Machines } from "../state/machines.js";
import { joiningChanges } from "../storage/beginning.js";
import type { Change } from "../storage/layout.js";
import type { StoredNode } from "../storage/store.js";
import { codecs } from "../transport/codecs.js";
import type { Contact } from "../transport/peer-frame.js";
import { holdersOf, type Plan, Planner } from "./plan.js";
import type { Receiver } from "./receiver.js";
import { installChanges } from "./site-image.js";

const CHECK_MS = 200;
/** How long a speaker waits for its site to take over a snapshot, before it starts again. */
const SPREAD_MS = 600_000;

export interface RecoveryParts {
  readonly receiver: Receiver;
  readonly machines: Machines;
  readonly clock: Clock;
  replica(): Replica;
  /** Restarts the replica on these changes, if there are any and it has not passed `position`. */
  install(position: number, changesFor: (own: StoredNode) => Change[] | undefined): Promise<void>;
  note: World["note"];
}

/**
 * Gets a node a snapshot when it is new, or when it or its whole site has fallen behind what the others retain.
 *
 * The state always comes first, and only then does the log leap. Leaping drops values that this node may have
 * voted for, and it must not do so while the only trace of them is at a donor that could be lost.
 */
export class Recovery {
  /** The node that a snapshot is coming from. */
  donor: string | undefined;
  readonly #parts: RecoveryParts;
  readonly #pause: Condition;
  readonly #planner = new Planner();
  #failures = 0;
  #stopped = false;

  constructor(parts: RecoveryParts) {
    this.#parts = parts;
    this.#pause = new Condition(parts.clock);
  }

  /** Resolves after `stop`, and rejects if the disk fails. */
  async run(): Promise<void> {
    const { receiver, machines, clock } = this.#parts;
    // What an earlier life left is kept for a while, as the need for it may show again.
    let tidyAtMs = clock.nowMs() + 60_000;
    while (!(await this.#rest(CHECK_MS * Math.min(2 + this.#failures, 10)))) {
      if (machines.standing === "refuted") {
        await this.#dropCopy();
        tidyAtMs = 0;
      }
      const plan = this.#planner.plan(this.#parts.replica(), machines, clock.nowMs());
      if (plan) tidyAtMs = clock.nowMs() + ((await this.#attempt(plan)) ? 0 : 60_000);
      else if (machines.isConfirmed && clock.nowMs() >= tidyAtMs)
        tidyAtMs = await receiver.discard().then(() => Infinity);
    }
  }

  stop(): void {
    this.#stopped = true;
    this.#pause.notify();
  }

  /** The machines go on from the state before the copy. If the stream no longer leads on from that, a donor helps. */
  async #dropCopy(): Promise<void> {
    const { receiver, machines, note } = this.#parts;
    note("info", "dropping copied state that the stream does not confirm", { index: machines.copied.index });
    if (!machines.hasFallback) await receiver.discard();
    await machines.revert();
  }

  async #attempt({ donors, need, id }: Plan): Promise<boolean> {
    const { receiver, note } = this.#parts;
    const { herald } = this.#parts.replica().envoy;
    const earlier = this.#failures === 0 ? await receiver.unfinished() : undefined;
    const donor = donors.find(({ node }) => node === earlier?.donor) ?? at(donors, this.#failures % donors.length);
    const name = donor.node;
    this.donor = name;
    note("info", "taking a snapshot", { donor: name });
    try {
      const header = await receiver.download(donor, need, (bytes) => Object.assign(herald, { receivedBytes: bytes }));
      // A resumed download may have begun without a header.
      if (header.length > 0) await this.#takeUp(header, donor, id);
      note("info", "took a snapshot", { donor: name });
      this.#failures = 0;
      return true;
    } catch (error) {
      if (!(error instanceof UnavailableError)) throw error;
      note("info", `got no snapshot, as ${error.message}`, { donor: name });
      this.#failures++;
      return false;
    } finally {
      this.donor = undefined;
    }
  }

  async #takeUp(header: Uint8Array, donor: Contact, id: Uint8Array): Promise<void> {
    const { identity, envoy } = this.#parts.replica();
    const isInSite = donor.site === identity.site.name;
    if (!isInSite && !isBlank(identity)) return this.#leapSite(codecs.leap.decode(header));
    const image = codecs.siteImage.decode(header);
    if (!isBlank(identity))
      return this.#parts.install(image.checkpoint.cursor.position, (own) => installChanges(own, image));
    const changes = joiningChanges({ ...identity, id }, envoy.herald.token, image, donor.site);
    if (!changes) throw new UnavailableError("its admission has lapsed");
    return this.#parts.install(Infinity, () => changes);
  }

  /** The site's other nodes copy the state from this one, so it crosses the WAN once. Then the site leaps. */
  async #leapSite(cut: Leap): Promise<void> {
    const replica = this.#parts.replica();
    const { lan, gateway, site, proposer } = replica;
    const voting = () => holdersOf(replica, cut.lastIndex).filter((node) => lan.electorate.isVoter(node)).length + 1;
    const isPast = () => site.wan.lanes.every((lane, rank) => lane.undelivered >= (cut.rounds[rank] ?? 0));
    const isPending = () => site.mayLeapTo(cut) && (site.wan.epoch.number < cut.membership.sites.epoch || !isPast());
    let proposed = false;
    replica.reporter.wantedIndex = cut.lastIndex;
    for (let waitedMs = 0; waitedMs < SPREAD_MS && gateway.speaker && isPending(); waitedMs += CHECK_MS) {
      if (this.#parts.machines.standing === "refuted") break;
      if (!proposed && voting() >= lan.electorate.quorum) [proposer.leap, proposed] = [cut, true];
      this.#parts.receiver.remind();
      if ((await this.#rest(CHECK_MS)) || replica.peers.donors(this.#parts.clock.nowMs()).length > 0) break;
    }
    replica.reporter.wantedIndex = 0;
  }

  /** Resolves with whether the node is stopping. */
  #rest(durationMs: number): Promise<boolean> {
    return this.#pause.until(() => this.#stopped, durationMs);
  }
}
