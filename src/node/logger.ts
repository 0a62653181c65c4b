import { pino } from "pino";
import { InvalidArgumentError } from "../client/errors.js";
import { standardError } from "./log-output.js";
import type { Logger } from "./types.js";

/** The logger of one node. No failure to log reaches the node, which would stop over it. */
export function loggerFor(node: string, level: string, given: Logger | undefined): Logger {
  const parent = given ?? pino({ level, base: null }, standardError());
  if (typeof parent.child !== "function") {
    throw new InvalidArgumentError('The option "logger" needs the methods debug, info, warn, error and child');
  }
  return ignoringFailures(parent).child({ node });
}

function ignoringFailures(logger: Logger): Logger {
  const method =
    (level: Exclude<keyof Logger, "child">) =>
    (...args: unknown[]) => {
      try {
        const result: unknown = Reflect.apply(logger[level], logger, args);
        if (result instanceof Promise) result.catch(() => {});
      } catch {
        // The log is where this would be reported.
      }
    };
  return {
    debug: method("debug"),
    info: method("info"),
    warn: method("warn"),
    error: method("error"),
    child(details) {
      try {
        return ignoringFailures(logger.child(details));
      } catch {
        return ignoringFailures(logger);
      }
    },
  };
}
