import type { Clock } from "../common/clock.js";
import { entriesOf } from "../state/commands.js";
import type { Commit } from "../stream/merger.js";

export interface TopicWait {
  /** The index of the topic's next entry, or 0 if the wait has timed out or was cancelled. */
  readonly index: Promise<number>;
  cancel(): void;
}

/** The subscribers that wait for entries of a topic. An entry wakes only those of its own topics. */
export class TopicWaiters {
  readonly #clock: Clock;
  readonly #byTopic = new Map<string, Set<(index: number) => void>>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  wait(topic: string, timeoutMs: number): TopicWait {
    const waiters = this.#byTopic.get(topic) ?? new Set();
    this.#byTopic.set(topic, waiters);
    let finish = (_index: number) => {};
    const index = new Promise<number>((resolve) => {
      const cancelTimer = this.#clock.after(timeoutMs, () => finish(0));
      finish = (found) => {
        cancelTimer();
        if (waiters.delete(finish) && waiters.size === 0) this.#byTopic.delete(topic);
        resolve(found);
      };
      waiters.add(finish);
    });
    return { index, cancel: () => finish(0) };
  }

  observe(commits: readonly Commit[]): void {
    for (const commit of commits) {
      if (this.#byTopic.size === 0) return;
      if (!commit.batch.tagged) continue;
      for (const [place, { topics = [] }] of entriesOf(commit).entries()) {
        for (const topic of topics) for (const finish of this.#byTopic.get(topic) ?? []) finish(commit.index + place);
      }
    }
  }
}
