import type { Awaitable } from "./types.js";

export interface Job<T> {
  /** Jobs that share a key run in order. A job without keys runs alone. */
  readonly keys: readonly string[] | undefined;
  run(): Awaitable<T>;
}

/** Runs jobs, `width` at a time, to the same effect as one by one. After a failure it starts no more. */
export async function runInParallel<T>(jobs: readonly Job<T>[], width: number): Promise<T[]> {
  const latest = new Map<string, Promise<unknown>>();
  const outcomes: Promise<T>[] = [];
  const queue: (() => void)[] = [];
  let [running, sinceFence] = [0, 0];
  let fence: Promise<unknown> = Promise.resolve();
  let failure: { readonly error: unknown } | undefined;

  const start = async (job: Job<T>, after: readonly unknown[]): Promise<T> => {
    await Promise.allSettled(after);
    if (running < width) running++;
    else await new Promise<void>((resolve) => queue.push(resolve));
    try {
      if (failure) throw failure.error;
      return await job.run();
    } catch (error) {
      failure ??= { error };
      throw error;
    } finally {
      const next = queue.shift();
      if (next) next();
      else running--;
    }
  };
  for (const job of jobs) {
    const keys = job.keys?.length ? job.keys : undefined;
    const outcome = start(job, [fence, ...(keys?.map((key) => latest.get(key)) ?? outcomes.slice(sinceFence))]);
    outcomes.push(outcome);
    if (keys) for (const key of keys) latest.set(key, outcome);
    else [fence, sinceFence] = [outcome, outcomes.length];
  }
  await Promise.allSettled(outcomes);
  return Promise.all(outcomes);
}
