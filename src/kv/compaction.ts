// Compaction only moves a mark, which reads respect at once. Each node then frees the history before the mark by
// walking its lists of garbage, which name that history in order, ahead of the trimming of the stream.
import type { Clock } from "../common/clock.js";
import { garbageLists } from "../state/garbage.js";
import { type Key, numberAtEnd } from "../state/keys.js";
import type { Draft, Space } from "../state/space.js";
import { COMPACTED_REVISION, COMPACTION_PROGRESS, compactionProgress } from "./layout.js";
import { STEP_BYTES } from "./limits.js";
import { maintenanceCodecs } from "./maintenance-messages.js";
import { kvCodecs } from "./messages.js";

/** Frees compacted history, once the mark is old enough for the node's watches to have read past it. */
export class Compactor {
  readonly #clock: Clock;
  #dueMark = 0;
  #waiting: { readonly mark: number; readonly untilMs: number } | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** For a state that has been replaced. */
  reset(): void {
    this.#dueMark = 0;
    this.#waiting = undefined;
  }

  hasWork(space: Space, delayMs: number): boolean {
    const mark = space.count(COMPACTED_REVISION);
    if (mark === 0) return false;
    const nowMs = this.#clock.nowMs();
    if (this.#waiting && nowMs >= this.#waiting.untilMs) {
      this.#dueMark = this.#waiting.mark;
      this.#waiting = undefined;
    }
    if (mark > this.#dueMark) this.#waiting ??= { mark, untilMs: nowMs + delayMs };
    const { revision = 0, unfinished = false } = compactionProgress(space);
    return unfinished || revision < this.#dueMark;
  }

  /** Frees the records of whole lists, until it has looked at `maxKeys`. */
  async advance(draft: Draft, maxKeys: number): Promise<void> {
    const progress = compactionProgress(draft);
    const mark = Math.max(this.#dueMark, progress.revision ?? 0);
    const save = (next: Key, unfinished: boolean) =>
      draft.set(COMPACTION_PROGRESS, maintenanceCodecs.progress.encode({ next, revision: mark, unfinished }));
    let { next } = progress;
    let [keyCount, bytes] = [0, 0];
    for await (const [list, keys] of garbageLists(draft, next)) {
      if (keyCount >= maxKeys || bytes >= STEP_BYTES) return save(list, true);
      for (const key of keys) {
        const body = key.startsWith("h") ? draft.get(key) : undefined;
        const revision = lastRevisionNeeding(key, body);
        if (revision === undefined) continue;
        if (revision >= mark) return save(list, false);
        draft.set(key, undefined);
        bytes += body?.length ?? 0;
      }
      keyCount += keys.length;
      next = list;
    }
    save(next, false);
  }
}

/** Undefined for a record that is gone, or is no history. A version is the previous value of the change after it. */
function lastRevisionNeeding(key: Key, pastVersion: Uint8Array | undefined): number | undefined {
  if (key.startsWith("e")) return numberAtEnd(key);
  if (key.startsWith("d")) return numberAtEnd(key.slice(0, -7));
  return pastVersion && kvCodecs.stored.decode(pastVersion).supersededAt;
}
