import { bytesOf, keyOf } from "../state/keys.js";
import type { Awaitable } from "../state/types.js";
import { Budget, MAX_EXAMINED_KEYS } from "./budget.js";
import { pairOf } from "./layout.js";
import type { Keys, Pair } from "./messages.js";
import { select } from "./range.js";
import { sizeOf } from "./reads.js";
import { type Answer, type Put, type Response, readsPast, type Txn, txnCodecs, unflatten } from "./txn-messages.js";
import { choosePath, type Path, type Step } from "./txn-path.js";
import { type Group, parseCommand, reject, Write } from "./writes.js";

/** Runs the command `txn`. It has no budget, since programs of the first release count on its limits as they are. */
export function transact(group: Group, txn: Txn): Awaitable<Answer> {
  return new Transaction(group, Infinity).run(txn);
}

/** Runs the command `extended_txn`, and returns its encoded answer. */
export async function transactExtended(group: Group, bytes: Uint8Array): Promise<Uint8Array> {
  const txn = unflatten(parseCommand(txnCodecs.request, bytes).txns);
  // Nodes trim the past at their own pace, so they would not agree on the outcome.
  if (readsPast(txn)) reject("INVALID_ARGUMENT", "A transaction that writes cannot read a past revision");
  return txnCodecs.answer.encode(await new Transaction(group, MAX_EXAMINED_KEYS).run(txn));
}

/** One run of a transaction. Each operation sees the changes of those before it. */
class Transaction {
  readonly #group: Group;
  readonly #budget: Budget;
  readonly #write: Write;

  constructor(group: Group, maxExaminedKeys: number) {
    this.#group = group;
    this.#budget = new Budget(maxExaminedKeys, group);
    this.#write = new Write(group);
  }

  run(txn: Txn): Awaitable<Answer> {
    const path = choosePath(this.#group.draft, txn, this.#budget);
    return path instanceof Promise ? path.then((chosen) => this.#follow(chosen)) : this.#follow(path);
  }

  /** Puts alone need no scan, and so no promise. */
  #follow({ succeeded, steps }: Path): Awaitable<Answer> {
    const finish = (responses: Response[]) => ({ revision: this.#write.finish(), succeeded, responses });
    if (!steps.every(isPut)) return this.#performAll(steps).then(finish);
    return finish(steps.map(({ put, previous }) => this.#put(put, previous)));
  }

  async #performAll(steps: readonly Step[]): Promise<Response[]> {
    this.#budget.perform(steps.length);
    const responses: Response[] = [];
    for (const step of steps) responses.push(await this.#perform(step));
    return responses;
  }

  async #perform({ put, remove, range, previous, succeeded }: Step): Promise<Response> {
    if (succeeded !== undefined) return { succeeded };
    if (put) return this.#put(put, previous);
    if (remove) return this.#remove(remove, previous);
    if (range?.keys && !range.revision) return this.#returned(await select(this.#group.draft, range, this.#budget));
    return reject("INVALID_ARGUMENT", "An operation is a put, a delete, or a get at the current revision");
  }

  #put({ key, value, lease, keepValue, keepLease }: Put, previous = false): Response {
    const old = previous || keepValue || keepLease ? this.#budget.get(this.#group.draft, key) : undefined;
    if ((keepValue || keepLease) && !old) {
      reject("KEY_NOT_FOUND", `The key does not exist, so it has no ${keepValue ? "value" : "lease"} to keep`);
    }
    this.#write.put(keyOf(key), old && keepValue ? old.value : value, old && keepLease ? old.lease : lease);
    return old && previous ? this.#returned({ pairs: [pairOf(key, old)] }) : {};
  }

  async #remove(keys: Keys, previous = false): Promise<Response> {
    if (keys.ranged) this.#budget.openRange();
    if (!previous) return { deleted: await this.#write.removeRange(keys) };
    const pairs: Pair[] = [];
    const deleted = await this.#write.removeRange(keys, (key, old) => {
      this.#budget.examine(key, old);
      pairs.push(pairOf(bytesOf(key), old));
    });
    return this.#returned({ pairs, deleted });
  }

  #returned(response: Response): Response {
    for (const pair of response.pairs ?? []) this.#write.spend(sizeOf(pair));
    return response;
  }
}

function isPut(step: Step): step is Step & { readonly put: Put } {
  return Boolean(step.put);
}
