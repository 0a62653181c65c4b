import { MenciusError } from "../../../src/client/errors.js";
import { kvCodecs } from "../../../src/kv/messages.js";
import { check } from "../checker.js";
import { select, text } from "./model.js";
import type { User } from "./user.js";
import type { Users } from "./users.js";

export const LOCK = "d";

/** Contenders for one lock. */
export class Locks {
  readonly #users: Users;
  #highestToken = 0;

  constructor(users: Users) {
    this.#users = users;
  }

  /** Takes the lock and holds it for a while. Then the user releases it, or closes its client, or dies. */
  async contend(user: User): Promise<void> {
    const users = this.#users;
    const { random } = users;
    const lock = await user.client.kv.lock(LOCK, { ttlMs: 1000 }).catch(tolerate);
    if (!lock) return user.client.close();
    const key = text(lock.key);
    const lease = this.#checkTaken(user, key, lock.token);
    await user.sleep(random.pick([5, 100, 600]));

    if (!users.history.latest.items.has(key)) {
      users.reach("lock: lost while held");
      const told = new Promise((resolve) => lock.signal.addEventListener("abort", resolve));
      if (!lock.signal.aborted)
        users.track(`${user.name} to hear that its lock is gone`, told, () => user.canReachSite);
      if (!lock.signal.aborted) await told;
    }
    const ending = random.pick(["release", "release", "close", "death"]);
    users.reach(`lock: ${ending}`);
    if (ending === "death") return user.vanish();
    if (ending === "release") await lock.release().catch(tolerate);
    const wasHeld = !lock.signal.aborted;
    await user.client.close();
    const isRevoked = user.channel.calls.some(({ command }) => kvCodecs.command.decode(command).revoke === lease);
    const isHeld = users.history.latest.items.has(key);
    check(!wasHeld || isRevoked || !isHeld, () => `lock: ${user.name} closed its client without releasing the lock`);
  }

  /** The news may come late, when the key has gone again. Returns the lock's lease. */
  #checkTaken({ name }: User, key: string, token: number): number {
    const { states, latest } = this.#users.history;
    const contenders = (state) => select(state, (other) => other.startsWith(`${LOCK}/`));
    const item = states.find(({ items }) => items.has(key))?.items.get(key);
    check(item?.createRevision === token, () => `lock: ${name} has token ${token}, which is not its key's revision`);
    const isFirst = (state) => state.items.has(key) && contenders(state).every((each) => each.createRevision >= token);
    check(states.some(isFirst), () => `lock: ${name} took it with token ${token} while an older contender was there`);
    const isStale = !latest.items.has(key);
    const highest = this.#highestToken;
    const mayFall = isStale || this.#users.history.hasLostChanges;
    check(token > highest || mayFall, () => `lock: ${name} has token ${token} after ${highest}`);
    this.#highestToken = Math.max(highest, token);
    this.#users.reach(isStale ? "lock: taken too late" : "lock: taken");
    return item.lease;
  }
}

/** Faults may fail a call, but only with one of the documented errors. */
function tolerate(error): undefined {
  if (!(error instanceof MenciusError) || error.code === "INVALID_ARGUMENT") throw error;
}
