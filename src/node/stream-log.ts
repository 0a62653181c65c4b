import { firstIndexWhere } from "../common/collections.js";
import { KiB, MiB } from "../common/units.js";
import type { Store } from "../storage/store.js";
import type { Commit, MergerState } from "../stream/merger.js";

const PAGE_BYTES = 256 * KiB;
const CACHE_BYTES = 4 * MiB;

/** The stream as readers see it: its newest part from memory, the rest from disk. */
export class StreamLog {
  lastIndex: number;
  hash: Uint8Array;

  readonly #store: Store;
  readonly #tail: Commit[] = [];
  #tailBytes = 0;
  readonly #waiting = new Set<() => void>();

  constructor(store: Store, { lastIndex, hash }: MergerState) {
    this.#store = store;
    this.lastIndex = lastIndex;
    this.hash = hash;
  }

  /** `stored` says that the disk now holds these commits and all before them. */
  extend(commits: readonly Commit[], stored: boolean): void {
    for (const commit of commits) {
      this.#tail.push(commit);
      this.#tailBytes += sizeOf(commit);
      this.lastIndex = commit.index + commit.count - 1;
      this.hash = commit.hash;
    }
    if (commits.length > 0) for (const wake of [...this.#waiting]) wake();
    if (!stored) return;
    let count = 0;
    for (const commit of this.#tail) {
      if (this.#tailBytes <= CACHE_BYTES) break;
      this.#tailBytes -= sizeOf(commit);
      count++;
    }
    this.#tail.splice(0, count);
  }

  /** One page of whole batches, from the one that holds `from`. Empty if the stream has not come that far. */
  async read(from: number, maxBytes = PAGE_BYTES): Promise<Commit[]> {
    if (from > this.lastIndex) return [];
    if (from < (this.#tail[0]?.index ?? Infinity)) return this.#store.readStream(from, maxBytes);
    const page: Commit[] = [];
    let position = firstIndexWhere(this.#tail, ({ index, count }) => index + count > from);
    for (let bytes = 0, commit = this.#tail[position]; commit && bytes < maxBytes; commit = this.#tail[++position]) {
      page.push(commit);
      bytes += sizeOf(commit);
    }
    return page;
  }

  /** Resolves when the stream holds `index`, or after `timeoutMs`. */
  reach(index: number, timeoutMs: number): Promise<void> {
    if (index <= this.lastIndex) return Promise.resolve();
    return new Promise((resolve) => {
      const finish = () => {
        clearTimeout(timer);
        this.#waiting.delete(check);
        resolve();
      };
      const check = () => index <= this.lastIndex && finish();
      const timer = setTimeout(finish, timeoutMs).unref();
      this.#waiting.add(check);
    });
  }
}

function sizeOf(commit: Commit): number {
  return commit.batch.entries.length + 256;
}
