// Which operations a transaction runs. This is settled before any of them, so every comparison sees the same state.
import type { Space } from "../state/space.js";
import type { Awaitable } from "../state/types.js";
import type { Budget } from "./budget.js";
import { MAX_OPERATIONS, type Stored } from "./messages.js";
import { pairsIn } from "./reads.js";
import type { Compare, Operation, Txn } from "./txn-messages.js";
import { reject } from "./writes.js";

/** A nested transaction becomes a step with only `succeeded`, followed by the steps of its branch. */
export interface Step extends Operation {
  readonly succeeded?: boolean;
}

export interface Path {
  readonly succeeded: boolean;
  readonly steps: readonly Step[];
}

const isNested = ({ txn }: Operation) => txn !== undefined;

/** The usual transaction needs no scan, and so no promise. */
export function choosePath(space: Space, txn: Txn, budget: Budget): Awaitable<Path> {
  const { compare, success, failure } = txn;
  checkLists(txn, MAX_OPERATIONS);
  if (compare.some(({ ranged }) => ranged) || success.some(isNested) || failure.some(isNested)) {
    return walk(space, txn, budget);
  }
  const succeeded = compare.every((each) => holds(each, budget.get(space, each.key)));
  return { succeeded, steps: succeeded ? success : failure };
}

/** As in etcd, a nested transaction's lists have the room that its parent's longest list leaves. */
function checkLists({ compare, success, failure }: Txn, room: number): void {
  const longest = Math.max(compare.length, success.length, failure.length);
  if (longest > room) {
    const list = room === MAX_OPERATIONS ? "Each list of a transaction" : "Each list of this nested transaction";
    reject("LIMIT_EXCEEDED", `${list} holds at most ${room} items`);
  }
  for (const { txn } of success) if (txn) checkLists(txn, room - longest);
  for (const { txn } of failure) if (txn) checkLists(txn, room - longest);
}

async function walk(space: Space, { compare, success, failure }: Txn, budget: Budget): Promise<Path> {
  let succeeded = true;
  for (const each of compare) succeeded &&= await holdsForAll(space, each, budget);
  const steps: Step[] = [];
  for (const operation of succeeded ? success : failure) {
    const nested = operation.txn && (await walk(space, operation.txn, budget));
    steps.push(...(nested ? [{ succeeded: nested.succeeded }, ...nested.steps] : [operation]));
  }
  return { succeeded, steps };
}

/** An empty range acts as a missing key. */
async function holdsForAll(space: Space, compare: Compare, budget: Budget): Promise<boolean> {
  const { key, end = new Uint8Array(), ranged } = compare;
  if (!ranged) return holds(compare, budget.get(space, key));
  budget.openRange();
  let isEmpty = true;
  for await (const batch of pairsIn(space, { key, end, ranged })) {
    for (const [found, stored] of batch) {
      budget.examine(found, stored);
      if (!holds(compare, stored)) return false;
    }
    isEmpty = false;
  }
  return !isEmpty || holds(compare, undefined);
}

/** A missing key has 0 for each number, and fails any comparison of its value. */
function holds({ target, op, number, value }: Compare, stored: Stored | undefined): boolean {
  let order: number;
  if (target === "value") {
    if (!stored) return false;
    order = Buffer.compare(stored.value, value);
  } else if (target === "version" || target === "createRevision" || target === "modRevision" || target === "lease") {
    order = (stored?.[target] ?? 0) - number;
  } else {
    return reject("INVALID_ARGUMENT", "A comparison is of value, version, createRevision, modRevision or lease");
  }
  if (op === "=" || op === "!=") return (order === 0) === (op === "=");
  if (op === "<" || op === ">") return op === "<" ? order < 0 : order > 0;
  return reject("INVALID_ARGUMENT", "A comparison is =, !=, < or >");
}
