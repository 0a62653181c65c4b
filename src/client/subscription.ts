import { assert } from "../common/assert.js";
import { codecs } from "../transport/codecs.js";
import type { Channel } from "./channel.js";
import { InvalidArgumentError } from "./errors.js";
import type { Entry, SubscribeOptions } from "./types.js";

/**
 * Reads the stream a page at a time, each when the reader is ready for it. The node keeps nothing between
 * pages, so a slow reader costs it no memory, and any node can serve the next page.
 */
export async function* subscribe(channel: Channel, options: SubscribeOptions): AsyncGenerator<Entry, void, undefined> {
  const { from = 1, follow = true, signal } = options;
  if (!Number.isSafeInteger(from) || from < 1) throw new InvalidArgumentError("from must be a whole number, 1 or more");
  const ended = () => signal?.aborted || (follow && channel.isClosed);
  let next = from;
  let last = Infinity;
  try {
    while (next <= last) {
      const read = { from: next, wait: follow || last < Infinity };
      const { page } = await channel.ask({ read }, { signal, timeoutMs: follow ? Infinity : undefined });
      assert(page, "the answer to a read holds a page");
      if (!follow && last === Infinity) last = page.commitIndex;
      for (const { index, site, timeMs, entries: encoded } of page.batches) {
        assert(index <= next, "a page has no gaps");
        for (const { data } of codecs.entries.decode(encoded).entries.slice(next - index)) {
          if (ended() || next > last) return;
          yield { index: next++, site, timeMs, data };
        }
      }
    }
  } catch (error) {
    if (!ended()) throw error;
  }
}
