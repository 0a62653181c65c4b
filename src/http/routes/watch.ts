import { InvalidArgumentError } from "../../client/errors.js";
import type { KvCalls } from "../../client/kv-calls.js";
import { encodeKeys } from "../../client/kv-encoding.js";
import { itemToJson } from "../../client/kv-json.js";
import type { Bytes, KeyRange, WatchOptions } from "../../client/kv-types.js";
import { eventOf } from "../../client/watch.js";
import { type Change, Watcher } from "../../client/watcher.js";
import { quote } from "../../common/text.js";
import type { Events, Feed } from "../events.js";

/** A connection can break between two changes of one revision, so a place also counts those already seen. */
interface Place {
  readonly revision: number;
  readonly seen: number;
}

/** The streams that get a change together share its JSON. */
const encoded = new WeakMap<Change, Buffer>();

export function watchFeed(
  calls: KvCalls,
  keys: Bytes | KeyRange,
  options: WatchOptions,
  lastId: string | undefined,
): Feed {
  const resumed = lastId ? parsePlace(lastId) : undefined;
  return async (signal) => {
    // The start is fixed before the reply begins, so that the caller sees every write that it makes afterwards.
    const nothing = { watch: { keys: encodeKeys({ end: "" }), from: 0 } };
    const { answer } = await calls.query(nothing, { consistency: "local", signal });
    const start = resumed ?? { revision: options.from ?? answer.revision + 1, seen: 0 };
    const from = resumed?.revision ?? options.from;
    const watcher = new Watcher(calls, encodeKeys(keys), start.revision, { ...options, from, signal });
    await watcher.start();
    signal.throwIfAborted();
    return eventsOf(watcher, start);
  };
}

function eventsOf(watcher: Watcher, start: Place): Events {
  let [revision, seen] = [start.revision, 0];
  return {
    async *[Symbol.asyncIterator]() {
      yield { id: `${start.revision}.${start.seen}` };
      for (let change = await watcher.take(); change; change = await watcher.take()) {
        const { modRevision } = change.pair;
        [revision, seen] = [modRevision, modRevision === revision ? seen + 1 : 1];
        if (revision > start.revision || seen > start.seen) yield { id: `${revision}.${seen}`, data: jsonOf(change) };
      }
    },
    progress() {
      // The id of the last event is as good, until a later revision has passed.
      if (watcher.revision < revision + Math.min(seen, 1)) return undefined;
      [revision, seen] = [watcher.revision + 1, 0];
      return `${revision}.0`;
    },
  };
}

function jsonOf(change: Change): Buffer {
  let json = encoded.get(change);
  if (json) return json;
  const { previous, ...event } = eventOf(change);
  json = Buffer.from(JSON.stringify({ ...itemToJson(event), previous: previous && itemToJson(previous) }));
  encoded.set(change, json);
  return json;
}

function parsePlace(id: string): Place {
  const [, revision, seen] = /^([1-9]\d{0,14})\.(\d{1,9})$/.exec(id) ?? [];
  if (!revision) throw new InvalidArgumentError(`Last-Event-ID must be an id from a watch, not ${quote(id)}`);
  return { revision: Number(revision), seen: Number(seen) };
}
