import type { Scope } from "../kv/maintenance-messages.js";
import { type Answer, flatten, isReadOnly, type Response, readsPast, type Txn, txnCodecs } from "../kv/txn-messages.js";
import { InvalidArgumentError } from "./errors.js";
import type { OperationResult, TxnResult } from "./key-types.js";
import type { KvCalls } from "./kv-calls.js";
import { isFirstTxn, keyValueOf } from "./kv-encoding.js";
import { deleting } from "./prepare-delete.js";
import { askExtended, decodeAnswer } from "./range-calls.js";
import type { CallOptions, ReadOptions } from "./types.js";

/** Submits a transaction in the first release's form if that is enough, so that it runs before an upgrade too. */
export async function submitTxn(
  calls: KvCalls,
  txn: Txn,
  callOptions: CallOptions,
): Promise<{ answer: Answer; index: number }> {
  const options = deleting(calls.channel, rangesDeleted(txn), callOptions);
  if (isFirstTxn(txn)) return calls.submit({ txn }, options);
  const extendedTxn = txnCodecs.request.encode({ txns: flatten(txn) });
  const { data, index } = await calls.submitExtended({ extendedTxn }, options);
  return { answer: decodeAnswer(calls, data), index };
}

/** A transaction is an entry of the stream, unless it asks for what only a read can give. */
export async function runTxn(calls: KvCalls, txn: Txn, options: ReadOptions): Promise<TxnResult> {
  const isRead = options.consistency !== undefined || readsPast(txn);
  if (isRead && !isReadOnly(txn)) {
    const wish = readsPast(txn) ? "read a past revision" : "have a consistency";
    throw new InvalidArgumentError(`A transaction that writes cannot ${wish}`);
  }
  const { answer, index } = await (isRead
    ? askExtended(calls, { txns: flatten(txn) }, options)
    : submitTxn(calls, txn, options));
  const { revision, succeeded = false, responses = [] } = answer;
  return { succeeded, revision, index, results: resultsOf(txn, succeeded, responses.values()) };
}

/** In any branch. A delete that returns its keys has to read them anyway, and has a far lower limit. */
function rangesDeleted({ success, failure }: Txn, found: Scope<Uint8Array>[] = []): Scope<Uint8Array>[] {
  for (const { remove, previous, txn } of [...success, ...failure]) {
    if (txn) rangesDeleted(txn, found);
    else if (remove?.ranged && !previous) found.push({ lease: 0, from: remove.key, to: remove.end });
  }
  return found;
}

/** The responses are one list, in the order in which the operations ran. This nests them as the transaction is. */
function resultsOf(txn: Txn, hasSucceeded: boolean, responses: Iterator<Response, undefined>): OperationResult[] {
  return (hasSucceeded ? txn.success : txn.failure).map(({ range, txn: nested }) => {
    const { pairs = [], more = false, deleted = 0, count = 0, succeeded = false } = responses.next().value ?? {};
    const result = { items: pairs.map(keyValueOf), more, deleted };
    if (nested) return { ...result, succeeded, results: resultsOf(nested, succeeded, responses) };
    return range?.count || range?.countOnly ? { ...result, count } : result;
  });
}
