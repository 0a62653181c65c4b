import { quote } from "../common/text.js";
import { contenderKeys } from "../kv/lock-keys.js";
import { toBytes } from "./arguments.js";
import { RejectedError } from "./errors.js";
import { changesAfter } from "./key-change.js";
import type { KvCalls } from "./kv-calls.js";
import type { KeyValue, KvKeys, Leader, Leadership, ObserveOptions } from "./kv-types.js";
import type { LockQueue } from "./lock-queue.js";
import type { Won } from "./locks.js";
import { checked, OPTIONS } from "./options.js";
import type { ReadOptions } from "./types.js";

export function leadershipOf(kv: KvKeys, name: string, { key, token, claim }: Won): Leadership {
  const { id: lease, signal } = claim.lease;
  return {
    token,
    key: Buffer.from(key),
    signal,
    resign: () => claim.release(),
    async proclaim(value, options = {}) {
      const compare = [
        { key, op: "=", createRevision: token },
        { key, op: "=", lease },
      ] as const;
      const success = [{ put: key, value: toBytes(value, "A value"), lease }];
      const { succeeded } = await kv.txn({ compare, success }, checked(options, OPTIONS.call));
      if (!succeeded)
        throw new RejectedError(`This campaign no longer leads the election ${quote(name)}`, "NOT_LEADER");
    },
  };
}

export function leaderOf({ key, value, createRevision, modRevision }: KeyValue): Leader {
  return { key, value, token: createRevision, revision: modRevision };
}

export async function* observe(
  calls: KvCalls,
  queue: LockQueue,
  { signal }: ObserveOptions,
): AsyncGenerator<Leader, void, undefined> {
  let consistency: ReadOptions["consistency"] = "linearizable";
  let shown: KeyValue | undefined;
  let watchedTo = 0;
  try {
    for (;;) {
      const { contender, revision, index } = await queue.read({
        signal,
        timeoutMs: Infinity,
        consistency,
        patient: true,
      });
      // An event names no index, so after a failover the read can be older than what the watch has shown.
      if (revision < watchedTo) {
        consistency = "linearizable";
        continue;
      }
      consistency = { atLeast: index };
      if (!contender) {
        for await (const _ of changesAfter(calls, contenderKeys(queue.name), revision, { signal })) break;
        continue;
      }
      if (contender.modRevision !== shown?.modRevision) yield leaderOf(contender);
      shown = contender;
      for await (const event of changesAfter(calls, contender.key, revision, { signal })) {
        watchedTo = event.modRevision;
        if (event.type === "delete") break;
        shown = event;
        yield leaderOf(event);
      }
    }
  } catch (error) {
    if (!signal?.aborted && !calls.channel.isClosed) throw error;
  }
}
