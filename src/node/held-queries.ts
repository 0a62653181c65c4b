import { kvCodecs } from "../kv/messages.js";
import { parseQuery } from "../state/program.js";
import { KV, stateCodecs, TOPICS } from "../state/records.js";
import type { Query } from "../transport/client-frame.js";
import type { Engine } from "./engine.js";

/** Holds a query until it may have a new answer, or for `timeoutMs`. Resolves with the request to run then. */
export async function holdQuery(engine: Engine, query: Query, timeoutMs: number): Promise<Uint8Array> {
  const { machine, request, waitFrom = 0 } = query;
  const watch = machine === KV ? parseQuery(kvCodecs.query, request).watch : undefined;
  if (watch?.keys && watch.from) {
    // The node has read the history in between already.
    const from = await engine.watches.untilChanged(watch.keys, watch.from, timeoutMs);
    return kvCodecs.query.encode({ watch: { keys: watch.keys, from } });
  }
  const runner = engine.machines.named(machine);
  if (machine === TOPICS) await untilTopicGrows(engine, request, timeoutMs);
  else await runner.advanced.until(() => runner.lastCommand >= waitFrom, timeoutMs);
  return request;
}

async function untilTopicGrows({ machines, stream, topicWaiters }: Engine, request: Uint8Array, timeoutMs: number) {
  const runner = machines.named(TOPICS);
  const { topic, from } = parseQuery(stateCodecs.topicRead, request);
  const wait = topicWaiters.wait(topic, timeoutMs);
  // The wait covers only the entries that come from now on.
  await runner.reach("applied", stream.lastTaggedIndex, timeoutMs);
  const beyondEnd = stateCodecs.topicRead.encode({ topic, from: Number.MAX_SAFE_INTEGER });
  const page = await runner.read((space) => runner.program.query(beyondEnd, space));
  if (stateCodecs.topicPage.decode(page).lastPosition >= from) wait.cancel();
  await runner.reach("applied", await wait.index, timeoutMs);
}
