import { type Key, keyOf } from "../state/keys.js";
import type { Space } from "../state/space.js";
import { currentOf } from "./layout.js";
import type { Stored } from "./messages.js";
import { type Group, reject } from "./writes.js";

// These decide the outcome of commands, so they are part of the rules and not settings.
export const MAX_EXAMINED_KEYS = 15_000;
/** A large key or value counts as one more key for each of these. */
const BYTES_PER_KEY = 4096;
/** These cost about as much as reading so many keys. */
const KEYS_PER_RANGE = 40;
const KEYS_PER_OPERATION = 2;

/** Counts the keys that one command or query examines, so that none holds up the others for long. */
export class Budget {
  used = 0;
  readonly #limit: number;
  readonly #group: Pick<Group, "work">;

  /** For a command, the keys also count as work of its group. */
  constructor(limit: number, group = { work: 0 }) {
    this.#limit = limit;
    this.#group = group;
  }

  perform(operations: number): void {
    this.#use(operations * KEYS_PER_OPERATION);
  }

  openRange(): void {
    this.#use(KEYS_PER_RANGE);
  }

  examine(key: Key, stored: Stored | undefined): void {
    this.#use(1 + Math.floor((key.length + (stored?.value.length ?? 0)) / BYTES_PER_KEY));
  }

  /** The current version of one key. */
  get(space: Space, bytes: Uint8Array): Stored | undefined {
    const key = keyOf(bytes);
    const stored = currentOf(space, key);
    this.examine(key, stored);
    return stored;
  }

  #use(keys: number): void {
    this.used += keys;
    this.#group.work += keys;
    if (this.used <= this.#limit) return;
    const weights = `a range counts as ${KEYS_PER_RANGE} more, an operation as ${KEYS_PER_OPERATION}, and ${BYTES_PER_KEY} bytes as 1`;
    reject("LIMIT_EXCEEDED", `A transaction examines at most ${this.#limit} keys; ${weights}`);
  }
}
