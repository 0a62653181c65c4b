// A large delete is announced first, and each node lists its keys in the background, so that the command itself has
// little to read. This is only a cache: the command reads whatever is not listed, and comes to the same result.
import { at } from "../common/assert.js";
import type { Clock } from "../common/clock.js";
import { firstIndexWhere } from "../common/collections.js";
import { MiB } from "../common/units.js";
import type { Key } from "../state/keys.js";
import type { Space } from "../state/space.js";
import { exceedsDeleteLimits } from "./limits.js";
import { type Listing, list } from "./listing.js";
import type { Scope } from "./maintenance-messages.js";
import { MAX_KEY_BYTES } from "./messages.js";
import { Tally } from "./tally.js";

const MAX_PREPARATIONS = 256;
const MAX_BYTES = 64 * MiB;
/** About what a listing takes in memory besides its changes, and what each of its tallies takes. */
const [LISTING_BYTES, TALLY_BYTES] = [512, 128];
/** The client that announced a delete may have died. */
const KEEP_MS = 30_000;
/** A write spoils the listing of a whole part, so parts are smaller than steps. */
const PARTS_PER_STEP = 4;

/** Some keys of a delete. It has a listing unless that is yet to be made, or a write has changed one of the keys. */
export interface Part extends Scope {
  listing?: Listing | undefined;
}

const nameOf = ({ lease, from, to }: Scope) => `${lease} ${from.length} ${from}${to}`;

/** The deletes that have been announced and have not come yet. */
export class Preparations {
  readonly #byName = new Map<string, Preparation>();
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** For a state that has been replaced. */
  clear(): void {
    this.#byName.clear();
  }

  begin(scope: Scope): void {
    const name = nameOf(scope);
    const hasRoom = this.#byName.size < MAX_PREPARATIONS && name.length < 3 * MAX_KEY_BYTES;
    if (hasRoom && !this.#byName.has(name)) this.#byName.set(name, new Preparation(scope));
    const preparation = this.#byName.get(name);
    if (preparation) preparation.untilMs = this.#clock.nowMs() + KEEP_MS;
  }

  isUnderWay(scope: Scope): boolean {
    return this.#byName.get(nameOf(scope))?.isUnderWay ?? false;
  }

  /** Gives parts that cover the scope, in order, and forgets them. */
  take(scope: Scope): readonly Part[] {
    if (this.#byName.size === 0) return [scope];
    const name = nameOf(scope);
    const parts = this.#byName.get(name)?.parts ?? [scope];
    this.#byName.delete(name);
    return parts;
  }

  /** Must be told of every key that a command changes. */
  invalidateKey(key: Key): void {
    if (this.#byName.size > 0) this.invalidate(key, `${key}\0`);
  }

  invalidate(from: Key, to: Key): void {
    for (const preparation of this.#byName.values()) preparation.invalidate(from, to);
  }

  hasWork(): boolean {
    for (const [name, { untilMs }] of this.#byName) if (untilMs <= this.#clock.nowMs()) this.#byName.delete(name);
    return this.#next() !== undefined;
  }

  /** Reads about `maxRecords`. `space` must hold no change that may yet be rolled back. */
  async advance(space: Space, maxRecords: number): Promise<void> {
    for (let count = 0; count < PARTS_PER_STEP; count++) {
      await this.#next()?.advance(space, Math.ceil(maxRecords / PARTS_PER_STEP));
    }
    let bytes = 0;
    for (const [name, preparation] of this.#byName) {
      bytes += preparation.bytes;
      if (bytes > MAX_BYTES) this.#byName.delete(name);
    }
  }

  /** Clients wait for those that are under way, so these go before the repair of others. */
  #next(): Preparation | undefined {
    const all = [...this.#byName.values()];
    return all.find(({ isUnderWay }) => isUnderWay) ?? all.find(({ hasWork }) => hasWork);
  }
}

class Preparation {
  readonly parts: Part[];
  untilMs = 0;
  /** Until the first pass has reached the end, or the point at which the delete would be refused. */
  isUnderWay = true;
  /** Whether the last part is beyond that point. */
  #isCutShort = false;
  readonly #passed = new Tally();

  constructor(scope: Scope) {
    this.parts = [{ ...scope }];
  }

  get hasWork(): boolean {
    return this.#nextPlace() >= 0;
  }

  get bytes(): number {
    let bytes = this.parts.length * LISTING_BYTES;
    for (const { from, listing } of this.parts)
      bytes += from.length + (listing ? listing.changes.length + listing.byLease.size * TALLY_BYTES : 0);
    return bytes;
  }

  invalidate(from: Key, to: Key): void {
    let place = firstIndexWhere(this.parts, (part) => part.to === "" || part.to > from);
    for (let part = this.parts[place]; part && (to === "" || part.from < to); part = this.parts[++place])
      part.listing = undefined;
  }

  async advance(space: Space, maxRecords: number): Promise<void> {
    const place = this.#nextPlace();
    const part = at(this.parts, place);
    const { listing, next } = await list(space, part, maxRecords);
    if (next === undefined) part.listing = listing;
    else this.parts.splice(place, 1, { ...part, to: next, listing }, { ...part, from: next });
    if (!this.isUnderWay) return;
    this.#isCutShort = next !== undefined && exceedsDeleteLimits(this.#passed.merge(listing.total));
    this.isUnderWay = next !== undefined && !this.#isCutShort;
  }

  #nextPlace(): number {
    const last = this.parts.length - 1;
    if (this.isUnderWay) return last;
    return this.parts.findIndex(({ listing }, place) => !listing && !(this.#isCutShort && place === last));
  }
}
