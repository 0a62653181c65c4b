import { type Draft, keyOf } from "../state/space.js";
import { currentOf } from "./layout.js";
import {
  type Compare,
  type KvAnswer,
  kvCodecs,
  MAX_OPERATIONS,
  type Operation,
  type Response,
  type Stored,
  type Txn,
} from "./messages.js";
import { readCurrent } from "./range.js";
import { sizeOf } from "./reads.js";
import { type Group, reject, Write } from "./writes.js";

/** A transaction of puts alone needs no scan, and so no promise. */
export function transact(group: Group, txn: Txn): KvAnswer | Promise<KvAnswer> {
  const { draft } = group;
  if (Math.max(txn.compare.length, txn.success.length, txn.failure.length) > MAX_OPERATIONS) {
    reject("LIMIT_EXCEEDED", `Each list of a transaction holds at most ${MAX_OPERATIONS} items`);
  }
  const succeeded = txn.compare.every((compare) => holds(compare, currentOf(draft, keyOf(compare.key))));
  const operations = succeeded ? txn.success : txn.failure;
  const write = new Write(group);
  const finish = (responses: Response[]) => ({ revision: write.finish(), succeeded, responses });
  if (!operations.every(({ put }) => put)) return perform(draft, write, operations).then(finish);
  for (const { put } of operations) if (put) write.put(keyOf(put.key), put.value, put.lease);
  return finish(operations.map(() => ({})));
}

async function perform(draft: Draft, write: Write, operations: readonly Operation[]): Promise<Response[]> {
  const responses: Response[] = [];
  for (const { put, remove, range } of operations) {
    if (put) {
      write.put(keyOf(put.key), put.value, put.lease);
      responses.push({});
    } else if (remove) {
      responses.push({ deleted: await write.removeRange(remove) });
    } else if (range?.keys && !range.revision) {
      const response = await readCurrent(draft, range);
      for (const pair of response.pairs ?? []) write.spend(sizeOf(pair));
      responses.push(response);
    } else {
      reject("INVALID_ARGUMENT", "An operation is a put, a delete, or a get at the current revision");
    }
  }
  return responses;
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

/** Runs the command `extended_txn`, and returns its encoded answer. */
export function transactExtended(group: Group, bytes: Uint8Array): Uint8Array | Promise<Uint8Array> {
  const { txn } = kvCodecs.command.decode(bytes);
  const answer = transact(group, txn ?? reject("INVALID_ARGUMENT", "The transaction is missing"));
  return answer instanceof Promise ? answer.then(kvCodecs.answer.encode) : kvCodecs.answer.encode(answer);
}
