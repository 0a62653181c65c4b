import { isDeepStrictEqual } from "node:util";
import { ClosedError, MenciusError, UnavailableError } from "../../../src/client/errors.js";
import { leaseCodecs } from "../../../src/kv/lease-messages.js";
import { kvCodecs } from "../../../src/kv/messages.js";
import { type Call, check } from "../checker.js";
import { isAppendError } from "./channel.js";
import { type State, select, text } from "./model.js";
import { defaultAlias } from "./model-leases.js";
import type { User } from "./user.js";
import { KEYS, put, write } from "./writes.js";

/** Puts keys on a new lease, and may renew it or look it up. Then it revokes the lease, or leaves it to run out. */
export async function useLease(user: User): Promise<void> {
  const { kv } = user.client;
  const { random, cluster } = user.users;
  if (random.chance(0.15)) return keepLeases(user);
  const nothing = () => undefined;
  // The last is one that the store would give to a later lease.
  const alias = random.pick([undefined, undefined, -1n, -1n, defaultAlias(cluster.checker.stream.length + 3)]);
  const grant = () => kv.grant(1000, { alias });
  const lease = (await write(user, grant, ({ index }) => index))?.index;
  if (!lease) return;
  const keys = random.chance(0.3) ? KEYS.slice(0, 3) : [random.pick(KEYS)];
  await Promise.all(keys.map((key) => put(user, key, lease)));
  await lookUp(user, lease, alias);
  for (const end of [() => renewTogether(user, lease), () => write(user, () => kv.revoke(lease), nothing)]) {
    if (random.chance(0.6)) continue;
    await user.sleep(random.between(0, 1200));
    await end();
  }
}

/** The client renews these by itself, in shared entries. */
async function keepLeases(user: User): Promise<void> {
  const tolerate = (error) => check(error instanceof MenciusError, () => `errors: a lease gave ${error.stack}`);
  const leases = await Promise.all([1, 2].map(() => user.client.kv.lease(1000).catch(tolerate)));
  await user.sleep(800);
  for (const lease of leases.filter((each) => each?.signal.aborted)) {
    const { history } = user.users;
    const isOver = !history.latest.leases.has(lease.id) || history.lost.length > 0;
    check(isOver, () => `lease: ${user.name} was told that lease ${lease.id} has ended, but it lives`);
  }
  await Promise.all(leases.map((lease) => lease?.revoke().catch(tolerate)));
}

/** Each outcome must be that of some command which the client made for that lease. */
async function renewTogether(user: User, lease: number): Promise<void> {
  const { channel, users } = user;
  const count = channel.calls.length;
  const ids = [lease, ...users.random.pick([[], [lease, lease + 1, ...users.history.latest.leases.keys()]])];
  const renew = async (id: number) => {
    const error = await user.client.kv.renew(id).catch((thrown) => thrown);
    if (isAppendError(error) || users.history.lost.length > 0) return;
    check(!error || error.code === "LEASE_NOT_FOUND", () => `errors: a renewal gave ${error.stack}`);
    const explains = (call: Call) => {
      const [before, after] = [call.index - 1, call.index].map((index) => users.history.states[index].leases.get(id));
      return error ? !before : after?.renewals > before?.renewals;
    };
    const call = channel.calls
      .slice(count)
      .find((each) => each.index && renewedBy(each).includes(id) && explains(each));
    check(call, () => `lease: no command explains why a renewal of lease ${id} gave ${error}`);
    users.reach(renewedBy(call).length > 1 ? "lease: renewed in a shared entry" : "lease: renewed alone");
  };
  await Promise.all(ids.map(renew));
}

function renewedBy({ command }: Call): readonly number[] {
  if (!command) return [];
  const { renew, lease } = kvCodecs.command.decode(command);
  return renew ? [renew] : leaseCodecs.command.decode(lease).renew;
}

function lookUp(user: User, id: number, alias: bigint | undefined): Promise<void> {
  const { kv } = user.client;
  const keysOf = (state: State, lease: number) => select(state, () => true).filter((item) => item.lease === lease);
  const statuses = (state: State) =>
    [...state.leases].map(([id, { alias, ttlMs }]) => ({ id, alias, ttlMs, keyCount: keysOf(state, id).length }));
  const untimed = ({ remainingMs, ...status }) => {
    check(remainingMs <= status.ttlMs, () => `lease: ${remainingMs} ms are left of ${status.ttlMs}`);
    return status;
  };
  if (user.users.random.chance(0.3)) {
    const listing = kv.leases().then(({ items }) => items.map(untimed));
    return checkRead(user, "list of leases", listing, statuses);
  }
  const finding = kv.timeToLive(alias ?? id, { keys: true }).then((found) => {
    return found && { ...untimed(found), keys: found.keys.map(text) };
  });
  return checkRead(user, "time to live", finding, (state) => {
    const status = statuses(state).find((each) => (alias ? each.alias === alias : each.id === id));
    return status && { ...status, keys: keysOf(state, status.id).map(({ key }) => key), next: undefined };
  });
}

/** A linearizable read that has just begun must give `expected` of some state, no older than the call. */
export async function checkRead(
  user: User,
  what: string,
  reading: Promise<unknown>,
  expected: (state: State) => unknown,
) {
  const { history, cluster } = user.users;
  const floor = cluster.checker.floor();
  const got = await reading.catch((error) => error);
  if (got instanceof UnavailableError || got instanceof ClosedError) return;
  if (got instanceof Error) throw got;
  const fits = (state: State, index: number) => index >= floor.after && isDeepStrictEqual(got, expected(state));
  const isRight = [history.states, ...history.lost].some((states) => states.some(fits));
  check(isRight, () => `linearizability: a ${what} of ${user.name} shows no state from index ${floor.after} on`);
  user.users.reach(`read: ${what}`);
}
