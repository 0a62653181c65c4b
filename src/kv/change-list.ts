import { KiB } from "../common/units.js";
import { bytesOf, type Key } from "../state/keys.js";
import type { Draft } from "../state/space.js";
import { spilledKey } from "./layout.js";
import type { Listing } from "./listing.js";
import { type KeyChange, kvCodecs } from "./messages.js";

const PART_CHANGES = 1024;
const PART_KEY_BYTES = 128 * KiB;
const NO_KEY = new Uint8Array();

/**
 * The changes of one revision. Mostly they go in their group's record of history. If the revision has a pending
 * removal, they are spilled into records of their own, each with only the keys of one removal or of none.
 */
export class ChangeList {
  length = 0;
  readonly #draft: Draft;
  readonly #revision: number;
  #held: KeyChange[] = [];
  #heldBytes = 0;
  #isPending = false;

  constructor(draft: Draft, revision: number) {
    this.#draft = draft;
    this.#revision = revision;
  }

  add(key: Key, deleted: boolean, previous: number): void {
    this.#held.push({ key: bytesOf(key), deleted, revision: this.#revision, previous });
    this.#heldBytes += key.length;
    this.length++;
    if (this.#isPending && (this.#held.length >= PART_CHANGES || this.#heldBytes >= PART_KEY_BYTES)) this.#spill();
  }

  /** Adds keys of a pending removal that are encoded already. */
  addListed({ changes, total }: Listing): void {
    this.beginPending();
    this.#spill();
    this.length += total.keyCount;
    this.#draft.set(spilledKey(this.#revision, this.length), changes);
  }

  /** Begins the keys of a pending removal, unless they are begun. */
  beginPending(): void {
    if (this.#isPending) return;
    this.#spill();
    this.#isPending = true;
  }

  endPending(): void {
    this.#spill();
    this.#isPending = false;
  }

  appendTo(history: KeyChange[]): void {
    if (this.length > 0 && this.#held.length === this.length) {
      for (const change of this.#held) history.push(change);
    } else {
      this.#spill();
      history.push({ key: NO_KEY, deleted: false, revision: this.#revision, spilled: this.length });
    }
  }

  #spill(): void {
    if (this.#held.length === 0) return;
    const key = spilledKey(this.#revision, this.length);
    this.#draft.set(key, kvCodecs.history.encode({ changes: this.#held }));
    // A removal needs its records until it is through with them, however soon the stream is trimmed.
    if (!this.#isPending) this.#draft.expiring.push(key);
    this.#held = [];
    this.#heldBytes = 0;
  }
}
