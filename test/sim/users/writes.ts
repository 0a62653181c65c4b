// Writes to the store. The stream fixes their order, so each has exactly one right result.
import { isDeepStrictEqual } from "node:util";
import { NotAppendedError, OutcomeUnknownError, RejectedError } from "../../../src/client/errors.js";
import { check } from "../checker.js";
import { itemOf, type State } from "./model.js";
import { anyTransaction, anyValue, KEYS, resultsOf } from "./transactions.js";
import type { User } from "./user.js";

export { KEYS };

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
  if (got instanceof Error && !(got instanceof RejectedError) && got.code !== "UPGRADE_NEEDED") throw got;

  check(call.index, () => `store: ${call.id} has a result, but is not in the stream`);
  const state = users.history.states[call.index];
  const [actual, right] = [got instanceof Error ? got.code : got, state.rejection ?? expected(state)];
  const [shown, owed] = [actual, right].map((each) => JSON.stringify(each));
  check(isDeepStrictEqual(actual, right), () => `store: ${call.id} at ${call.index} gave ${shown}, not ${owed}`);
  users.reach(state.rejection ? `write: ${state.rejection}` : "write: checked");
  user.written = state;
  return state.rejection ? undefined : state;
}

export async function put(user: User, key = user.users.random.pick(KEYS), lease = 0): Promise<void> {
  const value = anyValue(user.users);
  const previous = user.users.random.chance(0.15);
  const submit = async () => {
    const result = await user.client.kv.put(key, value, { lease, previous });
    return result.previous ? { ...result, previous: itemOf(result.previous) } : result;
  };
  const state = await write(user, submit, ({ revision, index, results }) => {
    return { revision, index, ...(previous && { previous: results[0].items[0] }) };
  });
  const item = state?.items.get(key);
  check(!state || (item?.value === value && item.lease === lease), () => `store: a put of ${key} stored another value`);
}

export async function remove(user: User, keys = user.users.random.pick([...KEYS, { prefix: "k/" }])): Promise<void> {
  const previous = user.users.random.chance(0.3);
  const submit = async () => {
    const result = await user.client.kv.delete(keys, { previous });
    return result.previous ? { ...result, previous: result.previous.map(itemOf) } : result;
  };
  await write(user, submit, ({ revision, index, changes, results }) => {
    return { revision, index, deleted: changes.length, ...(previous && { previous: results[0].items }) };
  });
}

export async function transact(user: User): Promise<void> {
  const { users } = user;
  const transaction = anyTransaction(users, { isExtended: users.random.chance(0.6) });
  const submit = async () => {
    const { results, ...rest } = await user.client.kv.txn(transaction);
    return { ...rest, results: resultsOf(results) };
  };
  const state = await write(user, submit, ({ succeeded, revision, index, results }) => ({
    succeeded,
    revision,
    index,
    results,
  }));
  if (state?.results.some(({ results }) => results)) users.reach("write: nested transaction");
}
