import pLimit from "p-limit";
import type { Awaitable } from "./types.js";

export interface Job<T> {
  /** Jobs that share a key run in order. A job without keys runs alone. */
  readonly keys: readonly string[] | undefined;
  run(): Awaitable<T>;
}

/** How many times `width` jobs may be taken on beyond the first that is not done. */
const LOOK_AHEAD = 8;

/**
 * Runs jobs, `width` at a time, to the same effect as one by one. After a failure it starts no more. Once `isFull`,
 * it finishes those that it has taken on, so the outcomes are those of the first jobs.
 */
export async function runInParallel<T>(jobs: readonly Job<T>[], width: number, isFull = () => false): Promise<T[]> {
  const latest = new Map<string, Promise<unknown>>();
  const outcomes: Promise<T>[] = [];
  const limit = pLimit(Math.floor(width));
  let sinceFence = 0;
  let fence: Promise<unknown> = Promise.resolve();
  let failure: { readonly error: unknown } | undefined;

  const attempt = async (job: Job<T>): Promise<T> => {
    try {
      if (failure) throw failure.error;
      return await job.run();
    } catch (error) {
      failure ??= { error };
      throw error;
    }
  };
  const start = (job: Job<T>, after: readonly unknown[]) => Promise.allSettled(after).then(() => limit(attempt, job));
  for (const job of jobs) {
    const oldest = outcomes[outcomes.length - LOOK_AHEAD * Math.floor(width)];
    if (oldest) await Promise.allSettled([oldest]);
    if (oldest && (failure || isFull())) break;
    const keys = job.keys?.length ? job.keys : undefined;
    const outcome = start(job, [fence, ...(keys?.map((key) => latest.get(key)) ?? outcomes.slice(sinceFence))]);
    // A failure is reported at the end, which may be after other jobs have been waited for.
    outcome.catch(() => {});
    outcomes.push(outcome);
    if (keys) for (const key of keys) latest.set(key, outcome);
    else [fence, sinceFence] = [outcome, outcomes.length];
  }
  await Promise.allSettled(outcomes);
  return Promise.all(outcomes);
}
