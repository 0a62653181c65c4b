import { messageOf } from "../common/text.js";
import type { Tries } from "./caller.js";
import { OutcomeUnknownError } from "./errors.js";

/**
 * Runs a call that changes the cluster through questions, which no node can tell from repeats. Its error stands only
 * if every question that was sent is known to have done nothing.
 */
export async function changing(call: (tries: Tries) => Promise<void>): Promise<void> {
  const tries = { inDoubt: 0 };
  try {
    await call(tries);
  } catch (cause) {
    if (tries.inDoubt === 0 || cause instanceof OutcomeUnknownError) throw cause;
    throw undecided(messageOf(cause), { cause });
  }
}

export function undecided(why: string, options?: ErrorOptions): OutcomeUnknownError {
  return new OutcomeUnknownError(`${why}; the change may yet be decided, and it is safe to repeat the call`, options);
}

/** Runs the rest of a call whose first step is `done`, so that no error passes for "nothing was changed". */
export async function after(done: string, rest: () => Promise<void>): Promise<void> {
  try {
    await rest();
  } catch (cause) {
    throw new OutcomeUnknownError(`${done}, but the call did not finish: ${messageOf(cause)}`, { cause });
  }
}
