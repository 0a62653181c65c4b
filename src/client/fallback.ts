import type { Clock } from "../common/clock.js";
import { MenciusError } from "./errors.js";

const RETRY_MS = 10_000;

/** For commands that have a slower form under version 1 of the rules. A refusal costs a commit, so it is remembered. */
export class Fallback {
  readonly #clock: Clock;
  #retryAtMs = -Infinity;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Resolves with nothing if the caller must use the slower form. */
  async attempt<T>(submit: () => Promise<T>): Promise<T | undefined> {
    if (this.#clock.nowMs() < this.#retryAtMs) return undefined;
    const result = await submit().catch(unlessOutdated);
    if (result === undefined) this.#retryAtMs = this.#clock.nowMs() + RETRY_MS;
    return result;
  }
}

export function unlessOutdated(error: unknown): undefined {
  if (!(error instanceof MenciusError && error.code === "UPGRADE_NEEDED")) throw error;
}
