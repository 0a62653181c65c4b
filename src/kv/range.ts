import { InvalidArgumentError } from "../client/errors.js";
import { MiB } from "../common/units.js";
import { bytesOf, keyOf } from "../state/keys.js";
import { parseQuery } from "../state/program.js";
import type { Space } from "../state/space.js";
import { Budget, MAX_EXAMINED_KEYS } from "./budget.js";
import { currentOf, pairOf, REVISION } from "./layout.js";
import { checkReadable, keysIn, pairsIn, sizeOf } from "./reads.js";
import { Selection } from "./selection.js";
import { type Answer, isReadOnly, type Range, type Response, type Txn, txnCodecs, unflatten } from "./txn-messages.js";
import { choosePath } from "./txn-path.js";
import { reject } from "./writes.js";

/** Lower than for a command, as a node answers many queries at once. */
const MAX_READ_TXN_BYTES = 8 * MiB;

/** Answers the query `range`: one page, with the revision that it shows. */
export async function readRange(space: Space, range: Range): Promise<Answer> {
  const { keys, revision } = range;
  const response =
    keys.ranged || revision ? await select(space, range, new Budget(Infinity)) : readKey(space, keys.key);
  return { revision: revision || space.count(REVISION), responses: [response] };
}

/** Answers the query `extended_range`, encoded: a part of one range, or a transaction that only reads. */
export async function readExtendedRange(space: Space, bytes: Uint8Array): Promise<Uint8Array> {
  const { range, txns } = parseQuery(txnCodecs.request, bytes);
  const answer = range?.keys ? { responses: [await readPart(space, range)] } : await readTxn(space, unflatten(txns));
  return txnCodecs.answer.encode({ ...answer, revision: space.count(REVISION) });
}

/** The most common read needs no iterator. */
function readKey(space: Space, key: Uint8Array): Response {
  const stored = currentOf(space, keyOf(key));
  return { pairs: stored ? [pairOf(key, stored)] : [] };
}

/** Stops after a bounded amount of work. The client asks for the rest, so other reads get their turn in between. */
function readPart(space: Space, range: Range): Promise<Response> {
  if (range.countOnly) return countPart(space, range);
  const budget = new Budget(Infinity);
  return select(space, range, budget, (held) => held.exceedsPage || budget.used >= MAX_EXAMINED_KEYS);
}

/** Quicker than `select`, as it decodes no values. */
async function countPart(space: Space, { keys, revision }: Range): Promise<Response> {
  if (revision) checkRevision(space, revision);
  let count = 0;
  for await (const batch of keysIn(space, keys, revision)) {
    const resume = batch[MAX_EXAMINED_KEYS - count];
    if (resume !== undefined) return { count: MAX_EXAMINED_KEYS, resume: bytesOf(resume) };
    count += batch.length;
  }
  return { count };
}

async function readTxn(space: Space, txn: Txn): Promise<Omit<Answer, "revision">> {
  if (!isReadOnly(txn)) throw new InvalidArgumentError("A transaction that is served as a read cannot put or delete");
  const budget = new Budget(MAX_EXAMINED_KEYS);
  const { succeeded, steps } = await choosePath(space, txn, budget);
  budget.perform(steps.length);
  const responses: Response[] = [];
  let bytes = 0;
  // A sort holds up to twice what it returns.
  const holdsTooMuch = (held: Selection) => held.bytes > 2 * MAX_READ_TXN_BYTES;
  for (const step of steps) {
    if (step.succeeded === undefined && !step.range?.keys) throw new InvalidArgumentError("An operation is empty");
    const response: Response = step.range ? await select(space, step.range, budget, holdsTooMuch) : step;
    for (const pair of response.pairs ?? []) bytes += sizeOf(pair);
    if (response.resume || bytes > MAX_READ_TXN_BYTES) {
      reject("LIMIT_EXCEEDED", `A transaction that is served as a read returns at most ${MAX_READ_TXN_BYTES} bytes`);
    }
    responses.push(response);
  }
  return { succeeded, responses };
}

/** Reads a range, until `shouldStop` ends it early. Commands use it too, so what it returns is part of the rules. */
export async function select(
  space: Space,
  range: Range,
  budget: Budget,
  shouldStop?: (held: Selection) => boolean,
): Promise<Response> {
  const { keys, revision } = range;
  const selection = new Selection(range);
  const isCounted = range.count || range.countOnly;
  let count = 0;
  const response = () => ({ pairs: selection.finish(), more: selection.more, count: isCounted ? count : 0 });
  if (revision) checkRevision(space, revision);
  if (keys.ranged || revision) budget.openRange();
  for await (const batch of pairsIn(space, keys, revision)) {
    for (const [key, stored] of batch) {
      if (shouldStop?.(selection)) return { ...response(), resume: bytesOf(key) };
      budget.examine(key, stored);
      count++;
      if (selection.wants(stored)) selection.add(pairOf(bytesOf(key), stored));
      if (selection.isComplete && !isCounted) return response();
    }
  }
  return response();
}

function checkRevision(space: Space, revision: number): void {
  const current = space.count(REVISION);
  if (revision > current)
    throw new InvalidArgumentError(`Revision ${revision} is in the future; the store is at ${current}`);
  if (revision < current) checkReadable(space, revision);
}
