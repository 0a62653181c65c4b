import { KiB } from "../common/units.js";
import { inGroups } from "./groups.js";
import { bytesOf, type Key, keyOf, numberKey } from "./keys.js";
import { stateCodecs } from "./records.js";
import type { Draft, Space } from "./space.js";

const LIST_BYTES = 256 * KiB;
/** Deleting a key costs about as much as this many bytes of it. */
const KEY_WEIGHT = 32;

const listKey = (index: number, part = 0) => `G${numberKey(index)}${part > 0 ? numberKey(part) : ""}`;
const weightOf = (key: Key) => key.length + KEY_WEIGHT;

/** The lists of keys that wait to be deleted, oldest first, each with the key of its own record. */
export async function* garbageLists(space: Space, from: Key, to = "H"): AsyncGenerator<readonly [Key, Key[]]> {
  for await (const [key, body] of space.scan(from || listKey(0), to)) {
    yield [key, stateCodecs.garbage.decode(body).keys.map(keyOf)];
  }
}

/** The records to delete once the stream is trimmed past the entries that made them. */
export class Garbage {
  #next = { index: 0, part: 0 };
  #sweptKey: Key = "";
  #sweptIndex = 1;

  isSweptTo(firstIndex: number): boolean {
    return this.#sweptIndex >= firstIndex;
  }

  /** Lists `draft.expiring` under an index of the stream, after whatever is listed there already. */
  add(draft: Draft, index: number): void {
    if (this.#next.index !== index) this.#next = { index, part: 0 };
    for (const keys of inGroups(draft.expiring, weightOf, LIST_BYTES)) {
      while (draft.get(listKey(index, this.#next.part))) this.#next.part++;
      draft.set(listKey(index, this.#next.part), stateCodecs.garbage.encode({ keys: keys.map(bytesOf) }));
    }
  }

  /** Deletes some of what only the entries before `firstIndex` referred to. */
  async sweep(space: Space, firstIndex: number, remove: (key: Key) => void): Promise<void> {
    if (this.isSweptTo(firstIndex)) return;
    let bytes = 0;
    for await (const [list, keys] of garbageLists(space, this.#sweptKey, listKey(firstIndex))) {
      for (const key of [...keys, list]) {
        remove(key);
        bytes += weightOf(key);
      }
      this.#sweptKey = list;
      // This is more than a group adds, so sweeping keeps up.
      if (bytes >= 2 * LIST_BYTES) return;
    }
    this.#sweptIndex = firstIndex;
  }
}
