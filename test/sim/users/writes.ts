// Writes to the store. The stream fixes their order, so each has exactly one right result.
import { isDeepStrictEqual } from "node:util";
import { NotAppendedError, OutcomeUnknownError, RejectedError } from "../../../src/client/errors.js";
import { times } from "../../../src/common/collections.js";
import { check } from "../checker.js";
import { itemOf, type State } from "./model.js";
import type { User } from "./user.js";

export const KEYS = ["k/a", "k/b", "k/c", "m"];

/** Makes a call that submits one command, and compares what it gives with `expected` of the model's state after it. */
export async function write(user: User, submit: () => Promise<unknown>, expected: (state: State) => unknown) {
  const { channel, users } = user;
  const count = channel.calls.length;
  const submitted = submit();
  const call = channel.calls[count];
  check(call, () => `store: a write of ${user.name} did not keep its place among the client's calls`);
  const got = await submitted.catch((error) => error);
  if (got instanceof NotAppendedError) users.cluster.checker.failed(call, got);
  if (got instanceof OutcomeUnknownError && call.outcome === "global") users.reach("write: result unknown");
  if (got instanceof NotAppendedError || got instanceof OutcomeUnknownError) return undefined;
  if (got instanceof Error && !(got instanceof RejectedError)) throw got;

  check(call.index, () => `store: ${call.id} has a result, but is not in the stream`);
  const state = users.history.states[call.index];
  const [actual, right] = [got instanceof Error ? got.code : got, state.rejection ?? expected(state)];
  const [shown, owed] = [actual, right].map((each) => JSON.stringify(each));
  check(isDeepStrictEqual(actual, right), () => `store: ${call.id} at ${call.index} gave ${shown}, not ${owed}`);
  users.reach(state.rejection ? `write: ${state.rejection}` : "write: checked");
  user.written = state;
  return state.rejection ? undefined : state;
}

const anyValue = ({ users }: User) => `v${users.cluster.checker.callCount}`;

export async function put(user: User, key = user.users.random.pick(KEYS), lease = 0): Promise<void> {
  const value = anyValue(user);
  const submit = () => user.client.kv.put(key, value, { lease });
  const state = await write(user, submit, ({ revision, index }) => ({ revision, index }));
  const item = state?.items.get(key);
  check(!state || (item?.value === value && item.lease === lease), () => `store: a put of ${key} stored another value`);
}

export async function remove(user: User, keys = user.users.random.pick([...KEYS, { prefix: "k/" }])): Promise<void> {
  const submit = () => user.client.kv.delete(keys);
  await write(user, submit, ({ revision, index, changes }) => ({ revision, index, deleted: changes.length }));
}

export async function transact(user: User): Promise<void> {
  const { random, history } = user.users;
  const comparison = () => {
    const key = random.pick(KEYS);
    const target = random.pick(["value", "version", "createRevision", "modRevision", "lease"]);
    const now = history.latest.items.get(key)?.[target] ?? (target === "value" ? "" : 0);
    return { key, op: random.pick(["=", "=", "=", "!=", "<", ">"]), [target]: now };
  };
  const operation = () =>
    random.pick([
      { put: random.pick(KEYS), value: anyValue(user) },
      { put: random.pick(KEYS), value: anyValue(user), lease: random.pick([...history.latest.leases.keys()]) },
      { delete: random.pick([...KEYS, { start: "k/b", end: "m" }]) },
      { get: random.pick([...KEYS, { prefix: "k/" }]), limit: random.pick([undefined, 1, 2]) },
    ]);
  const transaction = {
    compare: times(random.below(3), comparison),
    success: times(1 + random.below(3), operation),
    failure: times(random.below(2), operation),
  };
  const submit = async () => {
    const { results, ...rest } = await user.client.kv.txn(transaction);
    return { ...rest, results: results.map((result) => ({ ...result, items: result.items.map(itemOf) })) };
  };
  await write(user, submit, ({ succeeded, revision, index, results }) => ({ succeeded, revision, index, results }));
}
