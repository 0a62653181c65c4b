import { createHash } from "node:crypto";
import { TrimmedError } from "../client/errors.js";
import { assert, at } from "../common/assert.js";
import { quote } from "../common/text.js";
import { KiB } from "../common/units.js";
import type { StreamLog } from "../storage/stream-log.js";
import type { Commit } from "../stream/merger.js";
import type { WireEntry } from "../transport/client-frame.js";
import { entriesOf } from "./commands.js";
import { MAX_EFFECT_BYTES } from "./groups.js";
import { keyOf, numberKey } from "./keys.js";
import { type Command, type Program, parseQuery } from "./program.js";
import { stateCodecs, TOPICS, type TopicItem } from "./records.js";
import type { Draft, Space } from "./space.js";

const PAGE_ITEMS = 512;
const PAGE_BYTES = 256 * KiB;

const lengthKey = (topic: string) => `n${keyOf(Buffer.from(topic))}`;
const itemKey = (topic: string, position: number) =>
  `p${String.fromCharCode(Buffer.byteLength(topic))}${keyOf(Buffer.from(topic))}${numberKey(position)}`;
const firstCommandKey = (machine: string) => `m${machine}`;

/** The index of a machine's first command, or 0, as far as the topic index has come. */
export function firstCommandOf(machine: string, topics: Space): number {
  return topics.count(firstCommandKey(machine));
}

/** Every machine that has had a command, with the index of its first. */
export async function* machinesUsed(topics: Space): AsyncGenerator<[string, number]> {
  for await (const [key] of topics.scan("m", "n")) yield [key.slice(1), topics.count(key)];
}

/** Gives each entry a dense position in each of its topics, and finds it again from there. */
export class TopicProgram implements Program {
  readonly name = TOPICS;
  readonly #stream: StreamLog;
  readonly #siteNamed: (rank: number) => string;

  constructor(stream: StreamLog, siteNamed: (rank: number) => string) {
    this.#stream = stream;
    this.#siteNamed = siteNamed;
  }

  wants({ topics = [], machine }: WireEntry): boolean {
    return topics.length > 0 || (Boolean(machine) && !machine?.startsWith("$"));
  }

  async apply(commands: readonly Command[], draft: Draft) {
    let done = 0;
    for (const { index, entry } of commands) {
      if (draft.bytes >= MAX_EFFECT_BYTES) break;
      done++;
      if (entry.machine && !firstCommandOf(entry.machine, draft)) draft.setCount(firstCommandKey(entry.machine), index);
      for (const topic of new Set(entry.topics)) {
        const position = draft.count(lengthKey(topic)) + 1;
        draft.setCount(lengthKey(topic), position);
        draft.set(itemKey(topic, position), stateCodecs.count.encode({ value: index }));
        draft.expiring.push(itemKey(topic, position));
      }
    }
    return { done, results: [] };
  }

  async open(): Promise<void> {}

  async query(request: Uint8Array, space: Space): Promise<Uint8Array> {
    const { topic, from } = parseQuery(stateCodecs.topicRead, request);
    const lastPosition = space.count(lengthKey(topic));
    const indexAt = (position: number) => space.count(itemKey(topic, position));
    const first = () => earliest(lastPosition, (position) => indexAt(position) >= this.#stream.head.firstIndex);
    const items: TopicItem[] = [];
    let next = from || first();
    let commit: Commit | undefined;
    try {
      for (let bytes = 0; next <= lastPosition && items.length < PAGE_ITEMS && bytes < PAGE_BYTES; next++) {
        const index = indexAt(next);
        if (!commit || index >= commit.index + commit.count) [commit] = await this.#stream.read(index, 1);
        // After a snapshot, the index can be ahead of the stream for a while.
        if (!commit) break;
        assert(index >= commit.index, "a topic is in stream order");
        const { data, topics = [] } = at(entriesOf(commit), index - commit.index);
        items.push({
          index,
          position: next,
          site: this.#siteNamed(commit.site),
          timeMs: commit.batch.timeMs,
          data,
          topics,
        });
        bytes += data.length + topics.join().length;
      }
    } catch (error) {
      if (!(error instanceof TrimmedError)) throw error;
      const left = first();
      throw new TrimmedError(
        `Position ${next} of topic ${quote(topic)} is trimmed; the earliest left is ${left}`,
        left,
      );
    }
    return stateCodecs.topicPage.encode({ items, next, lastPosition });
  }

  async digest(space: Space): Promise<string> {
    const hash = createHash("sha256");
    for await (const [key, body] of space.scan("n", "o")) hash.update(`${key.length}:${key}`).update(body);
    return hash.digest("hex");
  }
}

/** The lowest number up to `last` for which `holds` is true, given that it stays true; else `last + 1`. */
function earliest(last: number, holds: (value: number) => boolean): number {
  let [low, high] = [1, last + 1];
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    if (holds(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}
