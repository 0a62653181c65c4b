// Random transactions and range options, on the few keys that all users share.
import { times } from "../../../src/common/collections.js";
import { itemOf } from "./model.js";
import type { Users } from "./users.js";

export const KEYS = ["k/a", "k/b", "k/c", "m"];

export const anyValue = ({ cluster }: Users) => `v${cluster.checker.callCount}`;

/** Options of a range that the first release does not have. */
export function anySelector({ random, history }: Users) {
  const sometimes = (...choices) => (random.chance(0.3) ? random.pick(choices) : undefined);
  const filter = random.pick(["minCreateRevision", "maxCreateRevision", "minModRevision", "maxModRevision"]);
  return {
    limit: sometimes(1, 2),
    count: sometimes(true),
    countOnly: sometimes(true, false),
    keysOnly: sometimes(true),
    sortBy: random.pick([undefined, "key", "value", "version", "createRevision", "modRevision"]),
    order: sometimes("ascending", "descending", "descending"),
    [filter]: sometimes(random.below(history.latest.revision + 1)),
  };
}

/** With `isExtended`, it may use what came with version 2 of the rules. */
export function anyTransaction(users: Users, { isExtended, isReadOnly = false }, depth = 1) {
  const { random, history } = users;
  const comparison = () => {
    const key = random.pick(KEYS);
    const target = random.pick(["value", "version", "createRevision", "modRevision", "lease"]);
    const now = history.latest.items.get(key)?.[target] ?? (target === "value" ? "" : 0);
    const keys = isExtended ? random.pick([key, key, { prefix: "k/" }, { prefix: "none" }]) : key;
    const operand = isExtended && target !== "value" && random.chance(0.1) ? -1 : now;
    return { key: keys, op: random.pick(["=", "=", "=", "!=", "<", ">"]), [target]: operand };
  };
  const put = (fields = {}) => ({ put: random.pick(KEYS), value: anyValue(users), ...fields });
  const remove = (fields = {}) => ({ delete: random.pick([...KEYS, { start: "k/b", end: "m" }]), ...fields });
  const lease = () => random.pick([...history.latest.leases.keys()]);
  const get = () => ({ get: random.pick([...KEYS, { prefix: "k/" }]), limit: random.pick([undefined, 1, 2]) });
  const select = () => ({ get: { prefix: "" }, whole: random.chance(0.3), ...anySelector(users) });
  const nest = () => ({ txn: anyTransaction(users, { isExtended, isReadOnly }, depth + 1) });
  const reads = isExtended ? [get, select, ...(depth < 3 ? [nest] : [])] : [get];
  const extendedWrites = [
    () => put({ previous: true, keepLease: random.chance(0.3) }),
    () => put({ value: undefined, keepValue: true, lease: lease() }),
    () => remove({ previous: true }),
  ];
  const writes = [put, () => put({ lease: lease() }), remove, ...(isExtended ? extendedWrites : [])];
  const operation = () => random.pick(isReadOnly ? reads : [...reads, ...writes])();
  return {
    compare: times(random.below(depth > 1 ? 2 : 3), comparison),
    success: times(1 + random.below(depth > 1 ? 1 : 3), operation),
    failure: times(random.below(2), operation),
  };
}

/** Results from the real store, in the model's form. */
export function resultsOf(results) {
  return results.map((each) => ({
    ...each,
    items: each.items.map(itemOf),
    ...(each.results && { results: resultsOf(each.results) }),
  }));
}
