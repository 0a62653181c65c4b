import { createHash } from "node:crypto";
import { assert, at } from "../common/assert.js";
import type { Membership } from "../membership/roster.js";
import type { Slot } from "../mencius/epoch.js";
import type { Decision } from "../mencius/member.js";
import { weight } from "../mencius/span.js";
import type { Cursor } from "../mencius/stored.js";
import { codecs } from "../transport/codecs.js";

/** One value of a site's lane on the WAN. */
export interface StreamBatch {
  /** Counts the site's batches from 0. */
  readonly sequence: number;
  readonly timeMs: number;
  readonly count: number;
  /** Encoded `Entries`. */
  readonly entries: Uint8Array;
  /** Whether some entry has a topic or a machine. */
  readonly tagged: boolean;
  /** Set in place of all else: the membership of the next epoch. */
  readonly stopSign?: Membership | undefined;
}

/** Where a batch stands in the stream, and the slot that holds it. */
export interface Placed {
  /** The index of its first entry. */
  readonly index: number;
  readonly count: number;
  readonly site: number;
  readonly round: number;
  /** A running hash of the stream up to its last entry. */
  readonly hash: Uint8Array;
}

export interface Commit extends Placed {
  readonly batch: StreamBatch;
}

export interface MergerState {
  readonly lastIndex: number;
  readonly hash: Uint8Array;
  /** For each site, the sequence number of its next batch. */
  readonly next: readonly number[];
  /** The slots of the batches that wait for an earlier one. */
  readonly early: readonly Slot[];
}

/** A point in the WAN order from which a merger can go on, given each lane from `rounds`. */
export interface Cut extends Omit<MergerState, "early"> {
  readonly rounds: readonly number[];
}

/** Early batches are left on the far side of the cut, to be delivered again, which keeps it small. */
export function cutAt({ lastIndex, hash, next, early }: MergerState, cursor: Cursor): Cut {
  const rounds = [...cursor.rounds];
  for (const { lane, round } of early) rounds[lane] = Math.min(at(rounds, lane), round);
  return { lastIndex, hash, next, rounds };
}

const HASH_BYTES = 16;

/** The stream's running hash after one more batch with entries. */
export function nextHash(hash: Uint8Array, site: number, batch: Uint8Array): Buffer {
  return createHash("sha256").update(hash).update(`${site}:`).update(batch).digest().subarray(0, HASH_BYTES);
}

/** Turns the WAN's decisions into the stream: each site's batches in their own order, with dense indexes. */
export class Merger {
  lastIndex: number;
  #hash: Uint8Array;
  readonly #next: number[];
  /** Batches that overtook a revoked one, by site and sequence. The site's backlog limit bounds them. */
  readonly #early: Map<number, Decision>[];
  readonly #earlyBytes: number[];

  /** `early` holds the values of `state.early`. */
  constructor(state: MergerState, early: readonly Decision[]) {
    this.lastIndex = state.lastIndex;
    this.#hash = state.hash;
    this.#next = [...state.next];
    this.#early = state.next.map(() => new Map());
    this.#earlyBytes = state.next.map(() => 0);
    for (const decision of early) this.push(decision);
  }

  /** The batches that are decided, and wait for an earlier one of their site. */
  get waiting(): Decision[] {
    return this.#early.flatMap((held) => [...held.values()]);
  }

  nextOf(site: number): number {
    return at(this.#next, site);
  }

  earlyBytes(site: number): number {
    return at(this.#earlyBytes, site);
  }

  push(decision: Decision, batch = codecs.streamBatch.decode(decision.data)): Commit[] {
    const site = decision.lane;
    const early = at(this.#early, site);
    const { sequence } = batch;
    // After a leap, batches that are already in the stream can come again.
    if (sequence < at(this.#next, site)) return [];
    assert(!early.has(sequence), "a batch is chosen once");
    early.set(sequence, decision);
    this.#earlyBytes[site] = this.earlyBytes(site) + weight(decision);

    const commits: Commit[] = [];
    for (let next = at(this.#next, site), due = early.get(next); due; due = early.get(next)) {
      early.delete(next);
      this.#earlyBytes[site] = this.earlyBytes(site) - weight(due);
      this.#next[site] = ++next;
      commits.push(this.#place(due, due === decision ? batch : codecs.streamBatch.decode(due.data)));
    }
    return commits;
  }

  /** Starts an epoch of `size` lanes. Early batches are void like the rest of the old one. Returns those of `site`. */
  enter(size: number, site: number): Decision[] {
    const own = [...at(this.#early, site).values()];
    for (let lane = 0; lane < size; lane++) {
      this.#next[lane] ??= 0;
      this.#early[lane] = new Map();
      this.#earlyBytes[lane] = 0;
    }
    return own.sort((a, b) => a.round - b.round);
  }

  /** Goes on from `cut`, unless this merger has already passed it. Returns whether it did. */
  leap({ lastIndex, hash, next }: Cut): boolean {
    if (next.some((sequence, site) => sequence < at(this.#next, site))) return false;
    const early = this.waiting;
    this.lastIndex = lastIndex;
    this.#hash = hash;
    for (const [site, sequence] of next.entries()) {
      this.#next[site] = sequence;
      this.#earlyBytes[site] = 0;
      at(this.#early, site).clear();
    }
    for (const decision of early) assert(this.push(decision).length === 0, "a cut has merged all that it could");
    return true;
  }

  get hash(): Uint8Array {
    return this.#hash;
  }

  save(): MergerState {
    const early = this.waiting.map(({ lane, round }) => ({ lane, round }));
    return { lastIndex: this.lastIndex, hash: this.#hash, next: [...this.#next], early };
  }

  #place({ lane: site, round, data }: Decision, batch: StreamBatch): Commit {
    const index = this.lastIndex + 1;
    if (batch.count > 0) {
      this.lastIndex += batch.count;
      this.#hash = nextHash(this.#hash, site, data);
    }
    return { index, count: batch.count, site, round, hash: this.#hash, batch };
  }
}
