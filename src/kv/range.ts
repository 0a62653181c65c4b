import { InvalidArgumentError } from "../client/errors.js";
import { bytesOf, keyOf, type Space } from "../state/space.js";
import { currentOf, pairOf, REVISION } from "./layout.js";
import { type KvAnswer, kvCodecs, MAX_PAGE_PAIRS, type Pair, type Range, type Response } from "./messages.js";
import { atRevision, checkReadable, currentIn, type Found, PAGE_BYTES, sizeOf } from "./reads.js";

/** One page of the keys as they are now. Transactions use it too, so its limits are part of the rules. */
export async function readCurrent(space: Space, { keys, limit }: Range): Promise<Response> {
  if (keys.ranged) return page(currentIn(space, keys), limit);
  const stored = currentOf(space, keyOf(keys.key));
  return { pairs: stored ? [pairOf(keys.key, stored)] : [] };
}

export async function readRange(space: Space, range: Range): Promise<KvAnswer> {
  const current = space.count(REVISION);
  const revision = range.revision || current;
  if (revision > current)
    throw new InvalidArgumentError(`Revision ${revision} is in the future; the store is at ${current}`);
  if (revision === current) return { revision, responses: [await readCurrent(space, range)] };
  checkReadable(space, revision);
  return { revision, responses: [await page(atRevision(space, range.keys, revision), range.limit)] };
}

async function page(found: AsyncIterable<Found>, limit: number): Promise<Response> {
  const pairs: Pair[] = [];
  let bytes = 0;
  for await (const [key, stored] of found) {
    if (pairs.length >= Math.min(limit || Infinity, MAX_PAGE_PAIRS) || bytes >= PAGE_BYTES)
      return { pairs, more: true };
    const pair = pairOf(bytesOf(key), stored);
    pairs.push(pair);
    bytes += sizeOf(pair);
  }
  return { pairs };
}

/** Answers the query `extended_range`, encoded. */
export async function readExtendedRange(space: Space, bytes: Uint8Array): Promise<Uint8Array> {
  const { range } = kvCodecs.query.decode(bytes);
  if (!range?.keys) throw new InvalidArgumentError("The range is missing");
  return kvCodecs.answer.encode(await readRange(space, range));
}
