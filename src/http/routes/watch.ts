import { InvalidArgumentError } from "../../client/errors.js";
import { itemToJson } from "../../client/kv-json.js";
import type { Bytes, KeyRange, Kv, WatchEvent } from "../../client/kv-types.js";
import { quote } from "../../common/text.js";
import { type Feed, probe, type ServerEvent } from "../events.js";

/** A connection can break between two changes of one revision, so a place also counts those already seen. */
interface Place {
  readonly revision: number;
  readonly seen: number;
}

export function watchFeed(kv: Kv, keys: Bytes | KeyRange, from: number | undefined, lastId: string | undefined): Feed {
  const resumed = lastId ? parsePlace(lastId) : undefined;
  return async (signal) => {
    // The start is fixed before the reply begins, so that the caller sees every write that it makes afterwards.
    const { revision: current } = await kv.range({ end: "" }, { consistency: "local", signal });
    const start = resumed ?? { revision: from ?? current + 1, seen: 0 };
    // Every revision changes some key, so this does not wait.
    if (start.revision <= current) await probe(kv.watch({ prefix: "" }, { from: start.revision, signal }));
    return eventsOf(kv.watch(keys, { from: start.revision, signal }), start);
  };
}

async function* eventsOf(changes: AsyncIterable<WatchEvent>, start: Place): AsyncGenerator<ServerEvent> {
  yield { id: `${start.revision}.${start.seen}` };
  let [revision, seen] = [start.revision, 0];
  for await (const change of changes) {
    [revision, seen] = [change.modRevision, change.modRevision === revision ? seen + 1 : 1];
    if (revision > start.revision || seen > start.seen) yield { id: `${revision}.${seen}`, data: itemToJson(change) };
  }
}

function parsePlace(id: string): Place {
  const [, revision, seen] = /^([1-9]\d{0,14})\.(\d{1,9})$/.exec(id) ?? [];
  if (!revision) throw new InvalidArgumentError(`Last-Event-ID must be an id from a watch, not ${quote(id)}`);
  return { revision: Number(revision), seen: Number(seen) };
}
