import { onAbort } from "../common/abort.js";
import { optionalWhole } from "./arguments.js";
import { InvalidArgumentError, UnavailableError } from "./errors.js";
import type { KvCalls } from "./kv-calls.js";
import { encodeKeys, keyValueOf } from "./kv-encoding.js";
import type { Bytes, KeyRange, WatchEvent, WatchOptions } from "./kv-types.js";
import { checked, SIGNAL } from "./options.js";
import { findStart } from "./watch-start.js";
import { type Change, Watcher } from "./watcher.js";

const WATCH = { ...SIGNAL, from: true, previous: true, only: true } as const;

/** A program may drop a watch without ending its loop, and that must not use up the node's limit. */
const dropped = new FinalizationRegistry<() => void>((close) => close());

export function watch(
  calls: KvCalls,
  keys: Bytes | KeyRange,
  options: WatchOptions,
): AsyncGenerator<WatchEvent, void, undefined> {
  const start = prepare(calls, keys, options);
  const opened: { watcher?: Watcher } = {};
  const events = follow(calls, start, options, opened);
  dropped.register(events, () => opened.watcher?.close());
  return events;
}

export function eventOf({ deleted, pair, previous }: Change): WatchEvent {
  const event = { type: deleted ? "delete" : "put", ...keyValueOf(pair) } as const;
  return previous ? { ...event, previous: keyValueOf(previous) } : event;
}

/** Begins to look for the watch's first revision at once. Returns a function that goes on until it is found. */
function prepare(calls: KvCalls, keys: Bytes | KeyRange, options: WatchOptions) {
  const origin = { atMs: calls.channel.runtime.nowMs(), revision: calls.knownRevision };
  const begin = async () => {
    const { from, previous = false, only } = checked(options, WATCH);
    if (typeof previous !== "boolean") throw new InvalidArgumentError("previous must be true or false");
    if (![undefined, "put", "delete"].includes(only)) throw new InvalidArgumentError('only must be "put" or "delete"');
    return { keys: encodeKeys(keys), from: optionalWhole(from, "from") || (await findStart(calls, origin)) };
  };
  // This try fails quietly, as the watch may never be read. The loop then tries again.
  const begun = begin().catch(() => undefined);
  return async () => {
    let found = await begun;
    while (!found && !options?.signal?.aborted) {
      found = await begin().catch((error) => (error instanceof UnavailableError ? undefined : Promise.reject(error)));
    }
    return found;
  };
}

async function* follow(
  calls: KvCalls,
  start: ReturnType<typeof prepare>,
  options: WatchOptions,
  opened: { watcher?: Watcher },
): AsyncGenerator<WatchEvent, void, undefined> {
  const found = await unlessAborted(start(), options?.signal).catch((error: unknown) =>
    calls.channel.isClosed ? undefined : Promise.reject(error),
  );
  if (!found) return;
  const watcher = new Watcher(calls, found.keys, found.from, options);
  opened.watcher = watcher;
  try {
    for (let change = await watcher.take(); change; change = await watcher.take()) yield eventOf(change);
  } finally {
    watcher.close();
  }
}

function unlessAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const stopListening = signal && onAbort(signal, () => resolve(undefined));
    work.then(resolve, reject).finally(stopListening);
    if (signal?.aborted) resolve(undefined);
  });
}
