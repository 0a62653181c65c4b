import { assert } from "../common/assert.js";
import { sleep } from "../common/clock.js";
import { stateCodecs, TOPICS } from "../state/records.js";
import { codecs } from "../transport/codecs.js";
import { checkTopics, optionalWhole } from "./arguments.js";
import type { Channel } from "./channel.js";
import { MachineCalls } from "./machine-calls.js";
import { checked, OPTIONS } from "./options.js";
import type { CallOptions, Entry, SubscribeOptions } from "./types.js";

/**
 * Reads a page at a time, each when the reader is ready for it. The node keeps nothing between pages, so a slow
 * reader costs it no memory, and any node can serve the next page.
 */
export function subscribe(
  channel: Channel,
  machines: MachineCalls,
  options: SubscribeOptions,
): AsyncGenerator<Entry, void, undefined> {
  const { follow = true, signal } = options ?? {};
  async function* pages() {
    const { topic } = checked(options, OPTIONS.subscribe);
    const call = { signal, timeoutMs: follow ? Infinity : undefined };
    yield* topic === undefined ? streamPages(channel, options, call) : topicPages(machines, topic, options, call);
  }
  return itemsOf(pages(), () => Boolean(signal?.aborted) || (follow && channel.isClosed));
}

/** The index, or the position in a topic, at which a subscription without `from` would start now. */
export async function earliestPlace(channel: Channel, topic: string | undefined, call: CallOptions): Promise<number> {
  if (topic === undefined) {
    const { page } = await channel.ask({ read: { from: 0, wait: false } }, call);
    assert(page, "the answer to a read holds a page");
    return page.firstIndex;
  }
  const request = stateCodecs.topicRead.encode({ topic, from: 0 });
  const { data } = await new MachineCalls(channel).query(TOPICS, request, { ...call, consistency: "local" });
  const { items, next } = stateCodecs.topicPage.decode(data);
  return items[0]?.position ?? next;
}

/** The items of each page, until `ended` holds. That is an end like any other, and no error. */
async function* itemsOf<T>(
  pages: AsyncIterable<readonly T[]>,
  ended: () => boolean,
): AsyncGenerator<T, void, undefined> {
  try {
    for await (const page of pages) {
      for (const item of page) {
        if (ended()) return;
        yield item;
      }
    }
  } catch (error) {
    if (!ended()) throw error;
  }
}

async function* streamPages(channel: Channel, { from, follow = true }: SubscribeOptions, call: CallOptions) {
  let next = optionalWhole(from, "from");
  for (let last = Infinity, patient = false; next <= last; ) {
    const { page } = await channel.ask({ read: { from: next, wait: follow || last < Infinity } }, { ...call, patient });
    patient = true;
    assert(page, "the answer to a read holds a page");
    if (!follow && last === Infinity) last = page.commitIndex;
    next ||= page.firstIndex;
    const entries: Entry[] = [];
    for (const { index, site, timeMs, entries: encoded } of page.batches) {
      assert(index <= next, "a page has no gaps");
      for (const { data, topics = [], machine } of codecs.entries.decode(encoded).entries.slice(next - index)) {
        const entry = { index: next++, site, timeMs, data, topics };
        if (entry.index <= last) entries.push(machine ? { ...entry, machine } : entry);
      }
    }
    yield entries;
  }
}

async function* topicPages(
  machines: MachineCalls,
  topic: string,
  { from, follow = true }: SubscribeOptions,
  call: CallOptions,
) {
  checkTopics([topic]);
  let next = optionalWhole(from, "from");
  // The topic index follows the stream closely, but a reader should find what was acknowledged a moment ago.
  const status = follow ? undefined : (await machines.channel.ask({ status: true }, call)).status;
  const options = { ...call, consistency: { atLeast: status?.commitIndex ?? 0 } };
  for (let last = Infinity, waitFrom = 0; next <= last; ) {
    const { index, data } = await machines.query(
      TOPICS,
      stateCodecs.topicRead.encode({ topic, from: next }),
      { ...options, patient: waitFrom > 0 },
      waitFrom,
    );
    const page = stateCodecs.topicPage.decode(data);
    if (!follow && last === Infinity) last = page.lastPosition;
    next = page.next;
    waitFrom = next > page.lastPosition ? index + 1 : 0;
    if (page.items.length === 0 && !waitFrom) await sleep(machines.channel.runtime, 50);
    const items = page.items.filter(({ position }) => position <= last);
    yield items.map(({ index, position, site, timeMs, data, topics }) => ({
      index,
      site,
      timeMs,
      data,
      topics,
      position,
    }));
  }
}
