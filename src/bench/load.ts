import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { MenciusError } from "../client/errors.js";
import { at } from "../common/assert.js";
import { times } from "../common/collections.js";
import { payloads } from "./payloads.js";
import { type LoadResult, type Progress, Tally } from "./tally.js";

const PROGRESS_MS = 1000;
/** Keeps a writer whose calls are refused at once from starving the event loop. */
const PAUSE_AFTER_FAILURE_MS = 10;
/** Bounds the memory of an open loop that the cluster cannot keep up with. */
const MAX_OPEN_WRITES = 200_000;
const MAX_WRITES_PER_TURN = 4096;
/** How long after the end an open loop that has fallen behind may go on sending. */
const GRACE_MS = 1000;

/** Makes one write over one connection. `number` counts the writes of the run. */
export type Write = (payload: Buffer, number: number) => Promise<unknown>;

/** A closed loop of writers that each await their last write, or an open loop of so many writes a second. */
export type Pace = { readonly writers: number } | { readonly rate: number };

export interface LoadOptions {
  /** The load is spread evenly over all these connections. Latency is also reported for each group, such as a site. */
  readonly groups: readonly (readonly Write[])[];
  readonly pace: Pace;
  readonly sizeBytes: number;
  readonly warmUpMs: number;
  readonly durationMs: number;
  /** Ends the run early, with the results so far. */
  readonly signal?: AbortSignal | undefined;
  readonly onProgress?: ((progress: Progress) => void) | undefined;
}

interface Connection {
  readonly group: number;
  readonly send: () => Promise<unknown>;
}

/** Runs a load against anything that can be written to, and resolves once every write has ended. */
export async function runLoad(options: LoadOptions): Promise<LoadResult> {
  const { groups, pace, signal, onProgress } = options;
  const payload = payloads(options.sizeBytes);
  let count = 0;
  const connections = groups.flatMap((writes, group) =>
    writes.map((write) => ({ group, send: () => write(payload(), count++) })),
  );
  const tally = new Tally(groups.length, options.warmUpMs, options.durationMs);
  const cutShort = () => {
    tally.endMs = Math.min(tally.endMs, performance.now());
  };
  if (signal?.aborted) cutShort();
  signal?.addEventListener("abort", cutShort);
  const reporter = onProgress && setInterval(() => onProgress(tally.progress()), PROGRESS_MS);
  try {
    if ("rate" in pace) await openLoop(connections, pace.rate, tally);
    else await Promise.all(times(pace.writers, (n) => closedLoop(at(connections, n % connections.length), tally)));
    return tally.result();
  } finally {
    clearInterval(reporter);
    signal?.removeEventListener("abort", cutShort);
  }
}

async function closedLoop({ group, send }: Connection, tally: Tally): Promise<void> {
  for (let nowMs = performance.now(); nowMs < tally.endMs; ) {
    const sentMs = nowMs;
    try {
      await send();
      nowMs = performance.now();
      tally.succeed(group, sentMs, nowMs);
    } catch (error) {
      tally.fail(error);
      await sleep(PAUSE_AFTER_FAILURE_MS);
      nowMs = performance.now();
    }
  }
}

/** Latency counts from when a write was due, so a stall of the cluster or of this process cannot hide. */
async function openLoop(connections: readonly Connection[], rate: number, tally: Tally): Promise<void> {
  const gapMs = 1000 / rate;
  const notSent = new MenciusError("NOT_SENT", "The rate is more than the cluster or this process can keep up with");
  let open = 0;
  const launch = async ({ group, send }: Connection, dueMs: number) => {
    open++;
    try {
      await send();
      tally.succeed(group, dueMs, performance.now());
    } catch (error) {
      tally.fail(error);
    }
    open--;
  };
  // Each write falls at random within its gap, so that the load cannot fall into step with a timer of the cluster.
  const dueMsOf = (number: number) => tally.startMs + (number + Math.random()) * gapMs;

  for (let next = 0, dueMs = dueMsOf(0); dueMs < tally.endMs; ) {
    const waitMs = dueMs - performance.now();
    await (waitMs > 0 ? sleep(Math.min(waitMs, 100)) : nextTurn());
    const nowMs = performance.now();
    const untilMs = Math.min(nowMs, tally.endMs);
    if (dueMs < untilMs && (open >= MAX_OPEN_WRITES || nowMs > tally.endMs + GRACE_MS)) {
      const missed = Math.ceil((untilMs - dueMs) / gapMs);
      tally.fail(notSent, missed);
      next += missed;
      dueMs = dueMsOf(next);
      await sleep(1);
    }
    for (const last = next + MAX_WRITES_PER_TURN; next < last && dueMs < untilMs; dueMs = dueMsOf(++next)) {
      void launch(at(connections, next % connections.length), dueMs);
    }
  }
  while (open > 0) await sleep(5);
}
