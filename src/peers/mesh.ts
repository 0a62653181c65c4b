import { at } from "../common/assert.js";
import { times } from "../common/collections.js";
import type { Beat, LinkSummary, Row, Timing } from "./frame.js";
import { Link } from "./link.js";

const NO_ROWS: readonly Row[] = [];
/** Long enough for a change of one row to have been gossiped to all. */
const SETTLE_MS = 2000;

/**
 * Failure detection and routing among the members of a group.
 *
 * Each member gossips whom it hears, which gives everyone the directed graph of working links. A member is
 * up if a path leads to it and a path leads back, and packets follow the shortest path. So a partial
 * partition or a one-way loss looks to Mencius like a longer link, and nobody is revoked over it.
 */
export class Mesh {
  readonly links: Link[];
  /** How much later than usual this member's next heartbeat, and so its next tick, will come. */
  slackMs = 0;

  readonly #self: number;
  readonly #life: number;
  readonly #timing: Timing;
  readonly #rows: Row[];
  /** For each confirmed member, the neighbour that is the first hop towards it. */
  #firstHops = new Map<number, number>();
  #presentCount: number;
  #tickedAtMs: number;
  #routedAtMs: number;
  #rowsChanged = false;
  #ownRowChanged = false;

  constructor(self: number, size: number, life: number, timing: Timing, nowMs: number) {
    this.links = times(size, () => new Link(timing, nowMs));
    this.#self = self;
    this.#life = life;
    this.#timing = timing;
    this.#rows = times(size, (member) => ({ member, version: 0, hears: [] }));
    this.#presentCount = size;
    this.#tickedAtMs = this.#routedAtMs = nowMs;
    this.#findRoutes();
  }

  /** Takes the members of a new epoch, by rank. What is known of the links stays. */
  seat(present: readonly boolean[], nowMs: number): void {
    for (const [member, isPresent] of present.entries()) {
      this.links[member] ??= Object.assign(new Link(this.#timing, nowMs), { trustedUntilMs: 0 });
      this.#rows[member] ??= { member, version: 0, hears: [] };
      if (!isPresent) at(this.links, member).drop(nowMs);
    }
    this.#presentCount = present.filter(Boolean).length;
    this.#rowsChanged = true;
  }

  observe(from: number, beat: Beat, nowMs: number): void {
    this.#excusePause(nowMs);
    at(this.links, from).observe(beat, this.#life, nowMs);
    for (const row of beat.rows) {
      const held = this.#rows[row.member];
      // A member of a later epoch.
      if (!held) continue;
      if (row.member !== this.#self) {
        // A member that restarts deaf never learns its old version, so its own word counts whatever the version.
        const corrects = row.member === from && !same(row.hears, held.hears);
        if (row.version <= held.version && !corrects) continue;
        this.#rows[row.member] = {
          member: row.member,
          version: Math.max(row.version, held.version + 1),
          hears: row.hears,
        };
        this.#rowsChanged = true;
      } else if (row.version > held.version || (row.version === held.version && !same(row.hears, held.hears))) {
        // A row from an earlier life of this member is still about.
        this.#publish(row.version + 1, held.hears);
      }
    }
  }

  /** Brings the graph up to date. Returns whether this member has news that its peers should get at once. */
  tick(nowMs: number): boolean {
    this.#excusePause(nowMs);
    this.#tickedAtMs = nowMs;
    const hears: number[] = [];
    for (const [member, link] of this.links.entries()) if (link.isHeard(nowMs)) hears.push(member);
    const own = at(this.#rows, this.#self);
    if (!same(hears, own.hears)) this.#publish(own.version + 1, hears);
    if (this.#rowsChanged) this.#findRoutes();

    const news = this.#ownRowChanged;
    this.#ownRowChanged = false;
    return news;
  }

  /** The neighbour that should get a packet for `member`; undefined if that member is down. */
  route(member: number): number | undefined {
    if (member === this.#self) return member;
    return this.#firstHops.get(member) ?? (this.isOnTrust(member) ? member : undefined);
  }

  /** Whether `member` is new, and has had no time to confirm that it hears this one. */
  isOnTrust(member: number): boolean {
    return this.#tickedAtMs < at(this.links, member).trustedUntilMs;
  }

  isUp(member: number): boolean {
    return this.route(member) !== undefined;
  }

  /** Whether every member is up, and nothing new has been heard since the last tick. */
  get isCalm(): boolean {
    return !this.#rowsChanged && this.#firstHops.size === this.#presentCount;
  }

  /** Whether it has been calm for a while. */
  get isSettled(): boolean {
    return this.isCalm && this.#tickedAtMs - this.#routedAtMs >= SETTLE_MS;
  }

  /** Whether no packet between two members that are up takes a detour. */
  get isComplete(): boolean {
    const up = [...this.#firstHops.keys()];
    return up.every((member) => up.every((other) => other === member || at(this.#rows, member).hears.includes(other)));
  }

  isConfirmed(member: number): boolean {
    return this.#firstHops.has(member);
  }

  /** Whether the link to `member` is confirmed to work both ways. */
  isDirect(member: number): boolean {
    return this.#firstHops.get(member) === member && at(this.#rows, this.#self).hears.includes(member);
  }

  /** The longest round trip to a member that is up. */
  get rttMs(): number {
    return this.links.reduce((max, link, member) => (this.isUp(member) ? Math.max(max, link.rttMs) : max), 0);
  }

  summary(): LinkSummary[] {
    return this.links.map((link, member) => ({
      // A site whose speaker has just changed is heard, and not yet confirmed.
      up: this.isConfirmed(member) || (this.isOnTrust(member) && link.isHeard(this.#tickedAtMs)),
      direct: member === this.#self || this.isDirect(member),
      rttUs: Math.round(1000 * link.rttMs),
    }));
  }

  beat(to: number, withRows: boolean, nowMs: number): Beat {
    return at(this.links, to).beat(this.#life, withRows ? [...this.#rows] : NO_ROWS, this.slackMs, nowMs);
  }

  #excusePause(nowMs: number): void {
    const pausedMs = nowMs - this.#tickedAtMs - 2 * this.#timing.heartbeatMs - this.slackMs;
    if (pausedMs <= 0) return;
    for (const link of this.links) link.excuse(pausedMs, nowMs);
    this.#tickedAtMs += pausedMs;
  }

  #publish(version: number, hears: readonly number[]): void {
    this.#rows[this.#self] = { member: this.#self, version, hears };
    this.#rowsChanged = true;
    this.#ownRowChanged = true;
  }

  /**
   * A dead member's last row still says that it hears everyone, but no live row says that it is heard,
   * so there is no path back from it and rows need no expiry.
   */
  #findRoutes(): void {
    const reachesSelf = new Set([this.#self]);
    for (const member of reachesSelf) for (const heard of this.#rows[member]?.hears ?? []) reachesSelf.add(heard);

    const firstHops = new Map([[this.#self, this.#self]]);
    for (const [member, firstHop] of firstHops) {
      for (const { member: next, hears } of this.#rows) {
        if (firstHops.has(next) || !reachesSelf.has(next) || !hears.includes(member)) continue;
        firstHops.set(next, member === this.#self ? next : firstHop);
        at(this.links, next).trustedUntilMs = 0;
      }
    }
    this.#firstHops = firstHops;
    this.#routedAtMs = this.#tickedAtMs;
    this.#rowsChanged = false;
  }
}

function same(a: readonly number[], b: readonly number[]): boolean {
  return a.length === b.length && a.every((member, index) => member === b[index]);
}
