import { MiB } from "../common/units.js";
import { type Position, pairAfter, pairBefore } from "../kv/history.js";
import type { KeyChange } from "../kv/messages.js";
import type { Space } from "../state/space.js";
import { unpooled } from "../transport/codec.js";
import { watchCodecs } from "./messages.js";

const MAX_BYTES = 16 * MiB;
const ENTRY_BYTES = 256;

/** The changes that were last sent to watches, encoded, so that each is read once however many watches get it. */
export class ChangeCache {
  /** How many changes were read from the store. */
  misses = 0;
  /** Oldest first. */
  readonly #changes = new Map<string, Uint8Array>();
  /** A new iterator would walk past all the deleted entries again. */
  readonly #oldest = this.#changes.entries();
  #bytes = 0;

  /** Resolves with an encoded `WatchChange`. */
  async load(space: Space, change: KeyChange, position: Position, withPrevious: boolean): Promise<Uint8Array> {
    // This needs no read, so it is not worth keeping.
    if (change.deleted && !withPrevious)
      return watchCodecs.change.encode({ position, deleted: true, pair: pairAfter(space, change) });
    const name = `${position.revision} ${position.offset} ${withPrevious}`;
    const known = this.#changes.get(name);
    if (known) return known;
    this.misses++;
    const previous = withPrevious ? await pairBefore(space, change) : undefined;
    const pair = pairAfter(space, change);
    const encoded = unpooled(watchCodecs.change.borrow({ position, deleted: change.deleted, pair, previous }));
    this.#changes.set(name, encoded);
    this.#bytes += ENTRY_BYTES + encoded.length;
    while (this.#bytes > MAX_BYTES && this.#changes.size > 1) this.#dropOldest();
    return encoded;
  }

  #dropOldest(): void {
    const [name, encoded] = this.#oldest.next().value as [string, Uint8Array];
    this.#changes.delete(name);
    this.#bytes -= ENTRY_BYTES + encoded.length;
  }
}
