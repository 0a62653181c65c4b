import { firstIndexWhere } from "../common/collections.js";
import { MiB } from "../common/units.js";
import { unpooled } from "../transport/codec.js";
import { inGroups } from "./groups.js";
import { numberKey } from "./keys.js";
import { type Result, stateCodecs } from "./records.js";
import type { Draft, Space } from "./space.js";

const CACHE_BYTES = 4 * MiB;
/** What goes in one record and in one answer, unless a single result is larger. */
const GROUP_BYTES = 1 * MiB;
/** With the answers that may share its frame, this still fits the 64 MiB that a client takes. */
export const MAX_RESULT_BYTES = 56 * MiB;

const groupKey = (lastIndex: number) => `R${numberKey(lastIndex)}`;

/** Keeps each command's result for as long as the command is in the stream, so that a retry gets the same one. */
export class ResultLog {
  #recent: { readonly results: readonly Result[]; readonly bytes: number }[] = [];
  #recentBytes = 0;

  add(results: readonly Result[], draft: Draft): void {
    for (const group of inGroups(results.map(bounded), sizeOf, GROUP_BYTES)) this.#addGroup(group, draft);
  }

  #addGroup(results: readonly Result[], draft: Draft): void {
    const last = results.at(-1);
    if (!last) return;
    const body = unpooled(stateCodecs.results.borrow({ results }));
    draft.set(groupKey(last.index), body);
    draft.expiring.push(groupKey(last.index));
    const bytes = body.length + 128 * results.length;
    while (this.#recentBytes > CACHE_BYTES) this.#recentBytes -= this.#recent.shift()?.bytes ?? 0;
    this.#recent.push({ results: stateCodecs.results.decode(body).results, bytes });
    this.#recentBytes += bytes;
  }

  forget(): void {
    this.#recent = [];
    this.#recentBytes = 0;
  }

  /** The results for as many of `indexes` as are in memory and fit one answer. */
  recent(indexes: readonly number[]): Result[] {
    const found: Result[] = [];
    let group: readonly Result[] = [];
    let bytes = 0;
    for (const index of indexes) {
      if (!resultIn(group, index)) group = this.#cached(index);
      const result = resultIn(group, index);
      if (!result || (bytes > 0 && bytes + sizeOf(result) > GROUP_BYTES)) break;
      found.push(result);
      bytes += sizeOf(result);
    }
    return found;
  }

  /** The stored results for the first of `indexes`, and for those after it that were stored with it. */
  async find([first = 0, ...others]: readonly number[], space: Space): Promise<Result[]> {
    const group = await stored(first, space);
    const asked = bounded(resultIn(group, first) ?? lost(first));
    const found = [asked];
    let bytes = sizeOf(asked);
    for (const index of others) {
      const result = resultIn(group, index);
      if (!result || bytes + sizeOf(result) > GROUP_BYTES) break;
      found.push(result);
      bytes += sizeOf(result);
    }
    return found;
  }

  #cached(index: number): readonly Result[] {
    const place = firstIndexWhere(this.#recent, ({ results }) => (results.at(-1)?.index ?? 0) >= index);
    return this.#recent[place]?.results ?? [];
  }
}

export function sizeOf({ data, code, message }: Result): number {
  return 16 + (data?.length ?? 0) + (code ? Buffer.byteLength(code) : 0) + (message ? Buffer.byteLength(message) : 0);
}

/** No frame could carry a larger result. Clients of every release take this code for "applied, result unknown". */
export function bounded(result: Result): Result {
  const { index } = result;
  const bytes = sizeOf(result) - sizeOf({ index });
  if (bytes <= MAX_RESULT_BYTES) return result;
  const why = `its result of ${bytes} bytes is not kept: the limit is ${MAX_RESULT_BYTES}`;
  return { index, code: "RESULT_TRIMMED", message: `The command was applied at index ${index}, but ${why}` };
}

function resultIn(results: readonly Result[], index: number): Result | undefined {
  const result = results[firstIndexWhere(results, (each) => each.index >= index)];
  return result?.index === index ? result : undefined;
}

async function stored(index: number, space: Space): Promise<readonly Result[]> {
  for await (const [, body] of space.scan(groupKey(index), "S")) return stateCodecs.results.decode(body).results;
  return [];
}

function lost(index: number): Result {
  return {
    index,
    code: "RESULT_TRIMMED",
    message: `The command was applied at index ${index}, but its result is trimmed`,
  };
}
