import { isDeepStrictEqual } from "node:util";
import { TrimmedError } from "../../../src/client/errors.js";
import { KvCalls } from "../../../src/client/kv-calls.js";
import { encodeKeys } from "../../../src/client/kv-encoding.js";
import { MachineCalls } from "../../../src/client/machine-calls.js";
import { eventOf } from "../../../src/client/watch.js";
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
  readonly #keys: string | { prefix: string };
  readonly #options: { previous?: boolean; only?: "put" | "delete" };
  readonly #from: number | undefined;
  /** How many calls had been made before it. */
  readonly #order: number;
  readonly #seen: Change[] = [];
  readonly #ended = new AbortController();

  constructor(user: User) {
    const { random, history, cluster } = user.users;
    this.#user = user;
    this.#keys = random.pick([{ prefix: "" }, { prefix: "k/" }, { prefix: "k/a" }, "k/a"]);
    this.#from = random.chance(0.3) ? 1 + random.below(history.latest.revision + 2) : undefined;
    this.#order = cluster.checker.callCount;
    const isOld = this.#from !== undefined && random.chance(0.3);
    this.#options = isOld
      ? {}
      : { previous: random.chance(0.5), only: random.pick([undefined, undefined, "put", "delete"]) };
    const options = { ...this.#options, from: this.#from, signal: this.#ended.signal };
    const events = isOld ? firstReleaseWatch(user, this.#keys, options) : user.client.kv.watch(this.#keys, options);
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
      for await (const event of events) {
        this.#take({ ...itemOf(event), type: event.type, previous: event.previous && itemOf(event.previous) });
      }
      check(this.#ended.signal.aborted, () => `watch: that of ${this.#user.name} ended by itself`);
    } catch (error) {
      const needed = this.#seen.at(-1)?.modRevision ?? this.#from ?? 0;
      if (!(error instanceof TrimmedError && users.hasTrimmed && error.earliest > needed)) throw error;
      users.reach(needed ? "watch: TRIMMED" : "watch: TRIMMED at its start");
      this.end();
    }
  }

  #take(change): void {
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
    const [keys, { previous, only }] = [this.#keys, this.#options];
    const isWatched = (key: string) => (typeof keys === "string" ? key === keys : key.startsWith(keys.prefix));
    return commands.flatMap(({ index, changes }) =>
      changes
        .filter(({ key, type, modRevision }) => isWatched(key) && type === (only ?? type) && modRevision >= from)
        .map((change) => ({ ...change, previous: previous ? states[index - 1].items.get(change.key) : undefined })),
    );
  }
}

/** Asks as the client of the first release does. */
async function* firstReleaseWatch({ channel }: User, keys, { from, signal }) {
  const calls = new KvCalls(new MachineCalls(channel));
  const call = { signal, timeoutMs: Infinity, consistency: "local" } as const;
  try {
    for (let next = from, waitFrom = 0; ; ) {
      const { answer, index } = await calls.query({ watch: { keys: encodeKeys(keys), from: next } }, call, waitFrom);
      next = answer.next;
      waitFrom = next > answer.revision ? index + 1 : 0;
      yield* answer.events.map(eventOf);
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}
