import pLimit from "p-limit";
import { TrimmedError } from "../client/errors.js";
import { type Clock, Condition } from "../common/clock.js";
import { firstIndexWhere } from "../common/collections.js";
import { KiB, MiB } from "../common/units.js";
import { type Commit, nextHash } from "../stream/merger.js";
import { codecs } from "../transport/codecs.js";
import type { Store } from "./store.js";

const PAGE_BYTES = 256 * KiB;
const CACHE_BYTES = 4 * MiB;

export interface Head {
  readonly firstIndex: number;
  readonly lastIndex: number;
  readonly hash: Uint8Array;
}

/** The end of a batch, and the stream's running hash there. It stands for all entries up to that index. */
export interface StreamPoint {
  readonly index: number;
  readonly hash: Uint8Array;
}

/** The stream as readers see it: its newest part from memory, the rest from disk. */
export class StreamLog {
  head: Head;
  /** No entry after this has a topic or a machine. */
  lastTaggedIndex: number;
  readonly grew: Condition;

  readonly #store: Store;
  readonly #tail: Commit[] = [];
  #tailBytes = 0;
  /** Each read from disk builds a page in memory. */
  readonly #readers = pLimit(16);

  constructor(store: Store, head: Head, clock: Clock) {
    this.head = head;
    this.lastTaggedIndex = head.lastIndex;
    this.grew = new Condition(clock);
    this.#store = store;
  }

  /** `stored` says that the disk now holds these commits and all before them. */
  extend(commits: readonly Commit[], head: Head, stored: boolean): void {
    const changed = head.lastIndex !== this.head.lastIndex || head.firstIndex !== this.head.firstIndex;
    this.head = head;
    for (const commit of commits) {
      this.#tail.push(commit);
      this.#tailBytes += sizeOf(commit);
      if (commit.batch.tagged) this.lastTaggedIndex = commit.index + commit.count - 1;
    }
    let count = 0;
    for (const commit of this.#tail) {
      if (commit.index >= head.firstIndex && (!stored || this.#tailBytes <= CACHE_BYTES)) break;
      this.#tailBytes -= sizeOf(commit);
      count++;
    }
    if (count > 0) this.#tail.splice(0, count);
    if (changed) this.grew.notify();
  }

  /** Takes up a stream that was put on disk from elsewhere, and may hold commands that no machine has seen. */
  restart(head: Head): void {
    this.lastTaggedIndex = head.lastIndex;
    this.extend([], head, true);
  }

  /** One page of whole batches, from the one that holds `from`. Empty if the stream has not come that far. */
  async read(from: number, maxBytes = PAGE_BYTES): Promise<Commit[]> {
    this.#checkRetained(from);
    if (from > this.head.lastIndex) return [];
    if (from < (this.#tail[0]?.index ?? Infinity)) {
      // Records that are trimmed during the read look like damage.
      return this.#readers(() => this.#store.readStream(from, maxBytes)).finally(() => this.#checkRetained(from));
    }
    const page: Commit[] = [];
    let position = firstIndexWhere(this.#tail, ({ index, count }) => index + count > from);
    for (let bytes = 0, commit = this.#tail[position]; commit && bytes < maxBytes; commit = this.#tail[++position]) {
      page.push(commit);
      bytes += sizeOf(commit);
    }
    return page;
  }

  /** Resolves when the stream holds `index`, or after `timeoutMs`. */
  reach(index: number, timeoutMs: number): Promise<boolean> {
    return this.grew.until(() => index <= this.head.lastIndex, timeoutMs);
  }

  /** Whether the stream is known to pass through a point. It is not if it ends before, or is trimmed beyond it. */
  async includes({ index, hash }: StreamPoint): Promise<boolean> {
    const { firstIndex, lastIndex } = this.head;
    if (index >= lastIndex) return index === lastIndex && Buffer.compare(hash, this.head.hash) === 0;
    if (index + 1 < firstIndex) return false;
    // The batch that ends at the point may be gone, as after a leap to it. The hash of the next one builds on it.
    const [next] = await this.read(index + 1, 1).catch((error: unknown) =>
      error instanceof TrimmedError ? [] : Promise.reject(error),
    );
    return next?.index === index + 1 && follows(next, hash);
  }

  #checkRetained(index: number): void {
    const { firstIndex } = this.head;
    if (index < firstIndex)
      throw new TrimmedError(`Entry ${index} is trimmed; the earliest left is ${firstIndex}`, firstIndex);
  }
}

/** A batch must encode to the same bytes in every release, or this would take a sound stream for another. */
function follows({ site, batch, hash }: Commit, before: Uint8Array): boolean {
  return nextHash(before, site, codecs.streamBatch.borrow(batch)).equals(hash);
}

function sizeOf(commit: Commit): number {
  return commit.batch.entries.length + 256;
}
