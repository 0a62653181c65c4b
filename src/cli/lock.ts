import { spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { MenciusError } from "../client/errors.js";
import type { Lock } from "../client/kv-types.js";
import { messageOf, printable, quote } from "../common/text.js";
import { ProcessTree } from "./process-tree.js";
import { askedToStop } from "./signals.js";

/** How long a job may take to end once its lock is lost. Another holder may be at work already. */
const GRACE_MS = 2000;
const POLL_MS = 50;

/** Holds a lock while a job runs or, without one, until this process is asked to stop. `subject` names it in errors. */
export async function holdLock(
  subject: string,
  [file, ...args]: string[],
  take: (signal: AbortSignal) => Promise<Lock>,
): Promise<void> {
  const stopping = new AbortController();
  void askedToStop().then(() => stopping.abort());
  const lock = await take(stopping.signal);
  const ending = AbortSignal.any([lock.signal, stopping.signal]);
  try {
    if (ending.aborted) process.exitCode = 1;
    else if (file) process.exitCode = await runJob(file, args, lock, ending);
    else {
      console.log(lock.token);
      await once(ending, "abort");
    }
  } catch (error) {
    await lock.release();
    throw error;
  }
  // The job has run, and an error that says that nothing was done would invite a second run.
  const warn = (error: unknown) =>
    console.error(`The lock was not released, and will run out: ${printable(messageOf(error))}`);
  if (!lock.signal.aborted) return lock.release().catch(warn);
  const loss = `The ${subject} was lost${file ? ", and its job was stopped" : ""}: ${messageOf(lock.signal.reason)}`;
  // The loss is the failure to report, and a lease that is not revoked runs out by itself.
  await lock.release().catch(() => {});
  throw new MenciusError("LEASE_NOT_FOUND", loss);
}

/** Resolves with the job's exit status. After `ending`, it also waits for the processes that the job started. */
async function runJob(file: string, args: string[], lock: Lock, ending: AbortSignal): Promise<number> {
  const child = spawn(file, args, { stdio: "inherit", env: { ...process.env, MENCIUS_LOCK_TOKEN: `${lock.token}` } });
  let stopped: Promise<void> | undefined;
  const stop = () => {
    if (child.pid) stopped = stopJob(new ProcessTree(child.pid), lock.signal);
  };
  ending.addEventListener("abort", stop);
  try {
    const [status] = await once(child, "exit");
    return status ?? 1;
  } catch (error) {
    throw new Error(`Cannot run ${quote(file)}: ${messageOf(error)}`);
  } finally {
    ending.removeEventListener("abort", stop);
    await stopped;
  }
}

/** While the lock is held, the job may take its time. */
async function stopJob(job: ProcessTree, lost: AbortSignal): Promise<void> {
  job.signal("SIGTERM");
  while (!lost.aborted && job.isRunning()) await sleep(POLL_MS);
  const deadlineMs = performance.now() + GRACE_MS;
  while (performance.now() < deadlineMs && job.isRunning()) await sleep(POLL_MS);
  job.signal("SIGKILL");
}
