// Reads of the store. Each must show a state that it really had, no older than the read's level allows.
import { isDeepStrictEqual } from "node:util";
import { TrimmedError, UnavailableError } from "../../../src/client/errors.js";
import { encodeKeys, encodeRange, encodeTxn } from "../../../src/client/kv-encoding.js";
import { check } from "../checker.js";
import { itemOf, type State, select } from "./model.js";
import { evaluate, find } from "./model-txn.js";
import { anySelector, anyTransaction, KEYS, resultsOf } from "./transactions.js";
import type { User } from "./user.js";

type Fits = (state: State, index: number) => boolean;

/** Each makes a call, and returns the test of whether its answer shows a given state. */
const READS: Record<string, (user: User, options: object) => Promise<Fits>> = {
  async get({ client, users }, options) {
    const key = users.random.pick(KEYS);
    const item = await client.kv.get(key, options);
    return ({ items }) => isDeepStrictEqual(items.get(key), item && itemOf(item));
  },

  async range({ client, users }, options) {
    const limit = users.random.pick([undefined, undefined, 2]);
    const page = await client.kv.range({ prefix: "" }, { ...options, limit });
    return (state, index) => {
      const all = select(state, () => true);
      const items = all.slice(0, limit || Infinity);
      const isThen = "revision" in options || index === page.index;
      const actual = [page.revision, page.items.map(itemOf), Boolean(page.next)];
      return isThen && isDeepStrictEqual(actual, [state.revision, items, items.length < all.length]);
    };
  },

  async selection({ client, users }, options) {
    const [keys, selector] = [{ prefix: users.random.pick(["", "k/"]) }, anySelector(users)];
    const {
      items,
      next,
      more = Boolean(next),
      revision,
      index: _,
      ...rest
    } = await client.kv.range(keys, { ...options, ...selector });
    const range = encodeRange(encodeKeys(keys), selector);
    const actual = { items: items.map(itemOf), more, ...rest };
    return (state) => revision === state.revision && isDeepStrictEqual(actual, find(state, range));
  },

  async count({ client }, options) {
    const count = await client.kv.count({ prefix: "k/" }, options);
    return (state) => count === select(state, (key) => key.startsWith("k/")).length;
  },

  async txn({ client, users }, { revision, consistency = "linearizable" }) {
    const transaction = revision
      ? { success: [{ get: { prefix: "" }, ...anySelector(users), revision }] }
      : anyTransaction(users, { isExtended: true, isReadOnly: true });
    const { succeeded, results, index: then } = await client.kv.txn(transaction, { consistency });
    const [txn, actual] = [encodeTxn(transaction), { succeeded, results: resultsOf(results) }];
    return (state, index) => (revision || index === then) && isDeepStrictEqual(actual, evaluate(state, state, txn));
  },

  async scan({ client }, options) {
    const items = [];
    for await (const item of client.kv.scan({ prefix: "k/" }, { ...options, limit: 1 })) items.push(itemOf(item));
    const wanted = (key: string) => key.startsWith("k/");
    return (state) => isDeepStrictEqual(items, select(state, wanted));
  },
};

export async function read(user: User): Promise<void> {
  const { users, written } = user;
  const { random, history } = users;
  const { checker } = users.cluster;
  const kind = random.pick(["get", "range", "range", "scan", "selection", "selection", "count", "txn"]);
  const level = random.pick(["linearizable", "linearizable", "atLeast", "local", written.revision ? "past" : "local"]);
  const atLeast = random.pick([written.index, checker.stream.length]);
  const [options, floor] = {
    linearizable: () => [{}, checker.floor()],
    atLeast: () => [{ consistency: { atLeast } }, { after: atLeast }],
    local: () => [{ consistency: "local" }, { after: 0 }],
    past: () => [{ revision: written.revision, consistency: { atLeast: written.index } }, { after: 0 }],
  }[level]();
  const lostBefore = history.lost.length;

  const shows = await READS[kind](user, options).catch((error) => {
    const isTrimmed = error instanceof TrimmedError && users.hasTrimmed && (kind === "scan" || level === "past");
    // A scan may have had its first page from a history that is lost.
    const isLost = error.code === "INVALID_ARGUMENT" && kind === "scan" && history.lost.length > 0;
    check(error instanceof UnavailableError || isTrimmed || isLost, () => `errors: a ${kind} gave ${error.stack}`);
    users.reach(`read: ${error.code}`);
  });
  if (!shows) return;

  const fits: Fits = (state, index) =>
    index >= floor.after && (level !== "past" || state.revision === written.revision) && shows(state, index);
  const index = history.states.findIndex(fits);
  if (index >= 0 && level === "linearizable") checker.observed(index);
  // A node that has not heard of an eviction yet cannot pass a barrier, but can answer from what it has.
  const lost = history.lost.slice(level === "linearizable" ? lostBefore : 0);
  check(index >= 0 || lost.some((states) => states.some(fits)), () => {
    const seen = history.states.findLastIndex(shows);
    const what = seen < 0 ? "a state that the store never had" : `the state at ${seen}, before ${floor.after}`;
    return `linearizability: a ${kind} of ${user.name} at level ${level} shows ${what}`;
  });
  users.reach(index < 0 ? "read: from a lost history" : `read: ${level}`);
}
