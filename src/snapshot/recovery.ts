import { UnavailableError } from "../client/errors.js";
import { at } from "../common/assert.js";
import { type Clock, Condition } from "../common/clock.js";
import { isBlank } from "../membership/charter.js";
import type { Replica } from "../node/replica.js";
import type { World } from "../node/world.js";
import type { Leap } from "../site/batch.js";
import type { Machines } from "../state/machines.js";
import { TOPICS } from "../state/records.js";
import { joiningChanges } from "../storage/beginning.js";
import type { Change } from "../storage/layout.js";
import type { StoredNode } from "../storage/store.js";
import { codecs } from "../transport/codecs.js";
import type { Contact } from "../transport/peer-frame.js";
import { OFFER_MS } from "./messages.js";
import { MissingMachines } from "./missing-machines.js";
import { holdersOf, type Plan, Planner } from "./plan.js";
import type { Receiver } from "./receiver.js";
import { installChanges } from "./site-image.js";

const CHECK_MS = 200;
/** How long a speaker waits for its site to take over a snapshot, before it starts again. */
const SPREAD_MS = 600_000;
/** After a break, how long the donor of an unfinished snapshot has to be heard again, once others are. */
const RETURN_MS = 3000;
/** How many attempts in a row that donor may let pass without progress. */
const RESUMES = 2;
/** How long a user's machine has a gap before it is reported, and how often its state is asked for from then on. */
const STRAND_MS = 5000;
const STRANDED_RETRY_MS = 10_000;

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
  readonly #missing = new MissingMachines();
  #failures = 0;
  #gapSinceMs: number | undefined;
  #retryAtMs = 0;
  #stopped = false;

  constructor(parts: RecoveryParts) {
    this.#parts = parts;
    this.#pause = new Condition(parts.clock);
  }

  get isReceiving(): boolean {
    return this.donor !== undefined && this.#parts.receiver.receivedBytes > 0;
  }

  /** Resolves after `stop`, and rejects if the disk fails. */
  async run(): Promise<void> {
    const { receiver, machines, clock } = this.#parts;
    // What an earlier life left is kept for a while, as the need for it may show again.
    let tidyAtMs = clock.nowMs() + OFFER_MS;
    let neededSinceMs: number | undefined;
    while (!(await this.#rest(CHECK_MS * Math.min(2 + this.#failures, 10)))) {
      if (machines.standing === "refuted") {
        await this.#dropCopy();
        tidyAtMs = 0;
      }
      this.#reportGaps();
      const plan = this.#planner.plan(this.#parts.replica(), machines, clock.nowMs());
      neededSinceMs = plan && (neededSinceMs ?? clock.nowMs());
      const names = plan && this.#machinesFor(plan);
      const donor = plan && names && (await this.#choose(plan, clock.nowMs() - (neededSinceMs ?? 0)));
      if (donor) {
        const succeeded = await this.#attempt(plan, donor, this.#settleFor(plan, donor, names));
        tidyAtMs = !succeeded && (await receiver.unfinishedDonor()) ? clock.nowMs() + OFFER_MS : 0;
      } else if (machines.isConfirmed && clock.nowMs() >= tidyAtMs) {
        tidyAtMs = await receiver.discard().then(() => Infinity);
      }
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
    // A snapshot that has begun may count on the copy.
    receiver.abandon();
    if (!machines.hasFallback) await receiver.discard();
    await machines.revert();
  }

  /** Once the built-in machines are whole, a user's machine that still has a gap is halted. */
  #reportGaps(): void {
    const { machines, clock } = this.#parts;
    const hasGap = machines.isConfirmed && machines.runners.some((runner) => runner.hasGap) && machines.hasSoundState;
    this.#gapSinceMs = hasGap ? (this.#gapSinceMs ?? clock.nowMs()) : undefined;
    if (clock.nowMs() - (this.#gapSinceMs ?? Infinity) < STRAND_MS) return;
    for (const runner of machines.runners) runner.strand();
  }

  /** The machines that a donor must have. Undefined if a snapshot is not worth asking for now. */
  #machinesFor({ donors, need }: Plan): string[] | undefined {
    const { machines, clock } = this.#parts;
    const isUrgent = need.withLog || machines.durable < need.minIndex;
    if (!isUrgent && clock.nowMs() < this.#retryAtMs) return undefined;
    // A machine that no donor can give must not keep the rest of the node behind.
    const wanted = machines.runners.filter(
      ({ program, halted, isStranded }) =>
        (!halted || (isStranded && !isUrgent)) && !this.#missing.isMissingAtAll(program.name, donors),
    );
    if (!isUrgent) this.#retryAtMs = clock.nowMs() + STRANDED_RETRY_MS;
    if (need.withLog || wanted.some(({ durable }) => durable < need.minIndex))
      return wanted.map(({ program }) => program.name);
    if (!isUrgent) this.#missing.forget();
    return undefined;
  }

  /** Where each donor lacks a different machine, the node at last takes what one of them has. */
  #settleFor({ donors, need }: Plan, donor: Contact, names: string[]): string[] {
    const isBehind = need.withLog || this.#parts.machines.named(TOPICS).durable < need.minIndex;
    if (!isBehind || this.#failures < 2 * donors.length) return names;
    return names.filter((name) => !this.#missing.isMissingAtAll(name, [donor]));
  }

  /** Another donor would have to start from the beginning, so that of an unfinished snapshot comes first. */
  async #choose({ donors }: Plan, neededForMs: number): Promise<Contact | undefined> {
    const earlier = this.#failures < RESUMES ? await this.#parts.receiver.unfinishedDonor() : undefined;
    const same = donors.find(({ node }) => node === earlier);
    return same || (earlier && neededForMs < RETURN_MS) ? same : at(donors, this.#failures % donors.length);
  }

  async #attempt({ need, id }: Plan, donor: Contact, names: readonly string[]): Promise<boolean> {
    const { receiver, note } = this.#parts;
    const { herald } = this.#parts.replica().envoy;
    const name = donor.node;
    const bytesBefore = receiver.receivedBytes;
    this.donor = name;
    note("info", "taking a snapshot", { donor: name });
    try {
      const header = await receiver.download(donor, need, names, () => {
        herald.receivedBytes = receiver.receivedBytes;
      });
      this.#missing.forget();
      // A resumed download may have begun without a header.
      if (header.length > 0) await this.#takeUp(header, donor, id);
      note("info", "took a snapshot", { donor: name });
      this.#failures = 0;
      return true;
    } catch (error) {
      if (!(error instanceof UnavailableError)) throw error;
      note("info", `got no snapshot, as ${error.message}`, { donor: name });
      this.#missing.hear(name, error.message);
      this.#failures = receiver.receivedBytes > bytesBefore ? 1 : this.#failures + 1;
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
