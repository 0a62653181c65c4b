import { randomInt } from "node:crypto";
import type { Clock } from "../common/clock.js";

/** A client's time and randomness: real in a program, virtual in the simulator. */
export interface Runtime extends Clock {
  /** Calls back once the input at hand is taken in. Returns a function that cancels the call. */
  soon(action: () => void): () => void;
  /** A random whole number below 2^48. */
  random(): number;
}

/** Unlike a node's clock, these timers keep the process running. */
export const REAL_RUNTIME: Runtime = {
  nowMs: () => performance.now(),
  after(delayMs, action) {
    const timer = setTimeout(action, delayMs);
    return () => clearTimeout(timer);
  },
  soon(action) {
    const immediate = setImmediate(action);
    return () => clearImmediate(immediate);
  },
  random: () => randomInt(2 ** 48 - 1),
};
