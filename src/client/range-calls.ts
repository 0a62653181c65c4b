import type { Pair } from "../kv/messages.js";
import { Selection } from "../kv/selection.js";
import { type Answer, type Range, type Request, txnCodecs } from "../kv/txn-messages.js";
import type { KvCalls } from "./kv-calls.js";
import { isFirstRange } from "./kv-encoding.js";
import type { ReadOptions } from "./types.js";

export interface RangeRead {
  readonly pairs: readonly Pair[];
  readonly more: boolean;
  readonly count: number;
  /** The revision that it shows. */
  readonly revision: number;
  readonly index: number;
}

/** Reads a range in the first release's form if that is enough, so that its nodes can answer. */
export async function readRange(calls: KvCalls, range: Range, options: ReadOptions): Promise<RangeRead> {
  if (!isFirstRange(range)) return readInParts(calls, range, options);
  const { answer, index } = await calls.query({ range }, options);
  const { pairs = [], more = false } = answer.responses?.[0] ?? {};
  return { pairs, more, count: 0, revision: answer.revision, index };
}

/** A node examines a bounded number of keys for each query. This joins its answers, all at one revision. */
export async function readInParts(
  calls: KvCalls,
  range: Range,
  options: ReadOptions,
): Promise<RangeRead & { readonly currentRevision: number }> {
  const selection = new Selection(range);
  // Parts that are sorted by value cannot be merged without their values.
  const asked = { ...range, keysOnly: Boolean(range.keysOnly) && range.sortBy !== "value" };
  const first = await askExtended(calls, { range: asked }, options);
  const {
    index,
    answer: { revision: currentRevision },
  } = first;
  const revision = range.revision || currentRevision;
  const later = { ...options, consistency: { atLeast: index }, patient: true };
  let total = 0;
  for (let { answer } = first; ; ) {
    const { pairs = [], more = false, count = 0, resume } = answer.responses?.[0] ?? {};
    for (const pair of pairs) selection.add(pair);
    selection.more ||= more;
    total += count;
    const countOnly = selection.isComplete;
    if (!resume?.length || (countOnly && !range.count && !range.countOnly)) break;
    const rest = { ...asked, keys: { ...range.keys, key: resume }, revision, countOnly };
    ({ answer } = await askExtended(calls, { range: rest }, later));
  }
  return { pairs: selection.finish(), more: selection.more, count: total, revision, currentRevision, index };
}

export async function askExtended(
  calls: KvCalls,
  request: Request,
  options: ReadOptions,
): Promise<{ answer: Answer; index: number }> {
  const { data, index } = await calls.queryExtended({ extendedRange: txnCodecs.request.encode(request) }, options);
  return { answer: decodeAnswer(calls, data), index };
}

export function decodeAnswer(calls: KvCalls, data: Uint8Array): Answer {
  const answer = txnCodecs.answer.decode(data);
  calls.noteRevision(answer.revision);
  return answer;
}
