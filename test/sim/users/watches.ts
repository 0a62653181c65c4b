import { isDeepStrictEqual } from "node:util";
import { TrimmedError } from "../../../src/client/errors.js";
import { check } from "../checker.js";
import { type Change, itemOf, type State } from "./model.js";
import type { User } from "./user.js";
import { put } from "./writes.js";

/** One watch. It must give an unbroken run of the model's changes, which holds all that it owes. */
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
    if (this.#ended.signal.aborted || !user.canReachSite) return [];
    const [next] = this.#expected(user.users.history.states).slice(this.#seen.length);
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
    const { states, lost } = users.history;
    const seen = this.#seen;
    seen.push(change);
    const fits = (history: State[]) => isDeepStrictEqual(seen, this.#expected(history).slice(0, seen.length));
    users.reach("watch: event");
    if (fits(states)) return;
    // A watch that has been given a change that is now lost is promised no more.
    const isLost = (history: State[]) => fits(history) || this.#hasSeenLost(history);
    check(lost.some(isLost), () => {
      const right = this.#expected(states)[seen.length - 1];
      return `watch: event ${seen.length} of ${name} is ${JSON.stringify(change)}, not ${JSON.stringify(right)}`;
    });
    users.reach("watch: on a lost history");
    this.end();
  }

  /** Whether its position can have come from `history`, beyond the point where that parts from the present one. */
  #hasSeenLost(history: State[]): boolean {
    const { states } = this.#user.users.history;
    const before = this.#seen.slice(0, -1);
    const kept = history.findLast((state, index) => state === states[index]);
    const { modRevision } = this.#seen.at(-1);
    const isCopied = this.#user.users.hasCopiedAbroad(this.#user.site);
    const fitsBefore = isDeepStrictEqual(before, this.#expected(history).slice(0, before.length));
    return isCopied && fitsBefore && kept.revision < modRevision && kept.revision < history.at(-1).revision;
  }

  /** All that it should give. Without `from` it may begin with any revision up to that of the first later call. */
  #expected(states: State[]): Change[] {
    const { checker } = this.#user.users.cluster;
    const commands = states.filter((state, index) => state.index === index && state.changes.length > 0);
    const owed = commands.find(({ index }) => checker.callAt(index)?.order >= this.#order);
    const from =
      this.#from ?? Math.min(owed?.changes[0].modRevision ?? Infinity, this.#seen[0]?.modRevision ?? Infinity);
    const changes = commands.flatMap((state) => state.changes);
    return changes.filter(({ key, modRevision }) => key.startsWith(this.#prefix) && modRevision >= from);
  }
}
