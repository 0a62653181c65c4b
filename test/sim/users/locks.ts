import { isDeepStrictEqual } from "node:util";
import { MenciusError } from "../../../src/client/errors.js";
import { kvCodecs } from "../../../src/kv/messages.js";
import { check } from "../checker.js";
import { checkRead } from "./leases.js";
import { type State, select, text } from "./model.js";
import type { User } from "./user.js";
import type { Users } from "./users.js";

export const LOCK = "d";

const contenders = (state: State) => select(state, (key) => key.startsWith(`${LOCK}/`));

function leaderIn(state: State) {
  const [first] = contenders(state).sort((a, b) => a.createRevision - b.createRevision);
  if (!first) return undefined;
  const [key, value] = [first.key, first.value].map((each) => Buffer.from(each, "latin1"));
  return { key, value, token: first.createRevision, revision: first.modRevision };
}

/** Contenders for one lock, which some of them treat as an election. */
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
    const { kv } = user.client;
    const options = { ttlMs: 1000, timeoutMs: random.pick([undefined, undefined, undefined, 300]) };
    const isElection = random.chance(0.4);
    if (isElection) users.track(`${user.name} to stop observing`, this.#observe(user), () => user.canReachSite);
    const lock = await (isElection ? kv.campaign(LOCK, user.name, options) : kv.lock(LOCK, options)).catch((error) => {
      if (error.code === "LOCK_TIMEOUT") users.reach("lock: timed out");
      return tolerate(error);
    });
    if (!lock) return user.client.close();
    const key = text(lock.key);
    const lease = this.#checkTaken(user, key, lock.token);
    if (isElection) await this.#lead(user, lock, lease);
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
    if (ending === "release") await (isElection ? lock.resign() : lock.release()).catch(tolerate);
    const wasHeld = !lock.signal.aborted;
    await user.client.close();
    const isRevoked = user.channel.calls.some(({ command }) => kvCodecs.command.decode(command).revoke === lease);
    const isHeld = users.history.latest.items.has(key);
    check(!wasHeld || isRevoked || !isHeld, () => `lock: ${user.name} closed its client without releasing the lock`);
  }

  async #lead(user: User, leadership, lease: number): Promise<void> {
    const { history } = this.#users;
    const value = `${user.name} leads`;
    const outcome = await leadership.proclaim(value).then(
      () => "proclaimed",
      (error) => tolerate(error) ?? error.code,
    );
    const own = ({ items }: State) => items.get(text(leadership.key));
    const states = [history.states, ...history.lost].flat();
    const isShown = states.some((state) => own(state)?.value === value && own(state).lease === lease);
    check(outcome !== "proclaimed" || isShown, () => `election: the value of ${user.name} was never stored`);
    const isRefusedRightly = !isShown && own(history.latest)?.lease !== lease;
    check(outcome !== "NOT_LEADER" || isRefusedRightly, () => `election: ${user.name} leads, and was refused`);
    this.#users.reach(`election: ${outcome}`);
    await checkRead(user, "leader", user.client.kv.leader(LOCK), leaderIn);
  }

  /** Each leader that is shown did lead, and later than the one before. It ends when the client closes. */
  async #observe(user: User): Promise<void> {
    const { history } = this.#users;
    let from = 0;
    for await (const leader of user.client.kv.observe(LOCK)) {
      if (history.lost.length > 0) continue;
      from = history.states.findIndex((state, index) => index > from && isDeepStrictEqual(leaderIn(state), leader));
      check(from > 0, () => `election: ${user.name} saw ${JSON.stringify(leader)} lead out of turn`);
      this.#users.reach("election: observed");
    }
  }

  /** The news may come late, when the key has gone again. Returns the lock's lease. */
  #checkTaken({ name }: User, key: string, token: number): number {
    const { states, latest } = this.#users.history;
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
