import { firstIndexWhere } from "../common/collections.js";

/** Beyond this many new keys, one sort is cheaper than inserting each. */
const MAX_INSERTS = 64;

/** Distinct strings, which are put in order only when a range is asked for. */
export class SortedKeys {
  #sorted: string[] = [];
  #added: string[] = [];

  add(key: string): void {
    this.#added.push(key);
  }

  /** The keys in [from, to). */
  between(from: string, to: string): string[] {
    if (this.#added.length > MAX_INSERTS) this.#sorted = this.#sorted.concat(this.#added).sort();
    else for (const key of this.#added) this.#sorted.splice(this.#placeOf(key), 0, key);
    this.#added = [];
    return this.#sorted.slice(this.#placeOf(from), this.#placeOf(to));
  }

  #placeOf(key: string): number {
    return firstIndexWhere(this.#sorted, (other) => other >= key);
  }
}
