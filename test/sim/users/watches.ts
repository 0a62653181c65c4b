import { isDeepStrictEqual } from "node:util";
import { TrimmedError } from "../../../src/client/errors.js";
import { check } from "../checker.js";
import { type Change, itemOf } from "./model.js";
import type { User } from "./user.js";
import { put } from "./writes.js";

/**
 * One watch. It must give an unbroken run of the model's changes, which holds all that it owes. Once an eviction has
 * lost changes, its place may have come from them, and nothing more is promised.
 */
export class Watch {
  readonly #user: User;
  readonly #prefix: string;
  readonly #from: number | undefined;
  /** How many calls had been made before it. */
  readonly #order: number;
  readonly #seen: Change[] = [];
  readonly #ended = new AbortController();

  constructor(user: User) {
    const { random, history, cluster } = user.users;
    this.#user = user;
    this.#prefix = random.pick(["", "k/", "k/a"]);
    this.#from = random.chance(0.3) ? 1 + random.below(history.latest.revision + 2) : undefined;
    this.#order = cluster.checker.callCount;
    const events = user.client.kv.watch({ prefix: this.#prefix }, { from: this.#from, signal: this.#ended.signal });
    // A program may well write before it reads the first event.
    const writing = random.chance(0.5) ? put(user, "k/a") : Promise.resolve();
    writing.then(() => this.#follow(events)).catch((error) => cluster.scheduler.fail(error));
  }

  get unfinished(): string[] {
    const user = this.#user;
    if (this.#ended.signal.aborted || !user.canReachSite || user.users.history.hasLostChanges) return [];
    const [next] = this.#expected().slice(this.#seen.length);
    return next ? [`the watch of ${user.name} to give revision ${next.modRevision}`] : [];
  }

  end(): void {
    this.#ended.abort();
  }

  async #follow(events): Promise<void> {
    const { users } = this.#user;
    try {
      for await (const event of events) this.#take({ ...itemOf(event), type: event.type });
      check(this.#ended.signal.aborted, () => `watch: that of ${this.#user.name} ended by itself`);
    } catch (error) {
      const needed = this.#seen.at(-1)?.modRevision ?? this.#from ?? 0;
      if (!(error instanceof TrimmedError && users.hasTrimmed && error.earliest > needed)) throw error;
      users.reach(needed ? "watch: TRIMMED" : "watch: TRIMMED at its start");
      this.end();
    }
  }

  #take(change: Change): void {
    const { users, name } = this.#user;
    const count = this.#seen.push(change);
    const right = this.#expected()[count - 1];
    users.reach("watch: event");
    check(
      isDeepStrictEqual(change, right) || users.history.hasLostChanges,
      () => `watch: event ${count} of ${name} is ${JSON.stringify(change)}, not ${JSON.stringify(right)}`,
    );
  }

  /** All that it should give. Without `from` it may begin with any revision up to that of the first later call. */
  #expected(): Change[] {
    const { checker } = this.#user.users.cluster;
    const { states } = this.#user.users.history;
    const commands = states.filter((state, index) => state.index === index && state.changes.length > 0);
    const owed = commands.find(({ index }) => checker.callAt(index)?.order >= this.#order);
    const from =
      this.#from ?? Math.min(owed?.changes[0].modRevision ?? Infinity, this.#seen[0]?.modRevision ?? Infinity);
    const changes = commands.flatMap((state) => state.changes);
    return changes.filter(({ key, modRevision }) => key.startsWith(this.#prefix) && modRevision >= from);
  }
}
