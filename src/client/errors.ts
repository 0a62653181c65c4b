/** The base of every error this package raises on purpose. `code` is stable across releases. */
export class MenciusError extends Error {
  readonly code: string;

  constructor(code: string, message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
    this.code = code;
  }
}

/** The entry is certainly not in the stream and never will be, so it is safe to append it again. */
export class NotAppendedError extends MenciusError {}

/** The entry is over the limit `limits.entryBytes`. */
export class EntryTooLargeError extends NotAppendedError {
  constructor(message: string) {
    super("ENTRY_TOO_LARGE", message);
  }
}

/** The client's queue or the site's backlog is at its limit. Try again later. */
export class OverloadedError extends NotAppendedError {
  constructor(message: string) {
    super("OVERLOADED", message);
  }
}

/** The entry was sent and no answer came. It may be in the stream, or appear there later, at most once. */
export class OutcomeUnknownError extends MenciusError {
  constructor(message: string, options?: ErrorOptions) {
    super("OUTCOME_UNKNOWN", message, options);
  }
}

/** No node answered a call that changes nothing. */
export class UnavailableError extends MenciusError {
  constructor(message: string) {
    super("UNAVAILABLE", message);
  }
}

export class ClosedError extends MenciusError {
  constructor() {
    super("CLOSED", "The client is closed");
  }
}

export class InvalidArgumentError extends MenciusError {
  constructor(message: string) {
    super("INVALID_ARGUMENT", message);
  }
}

/** A configuration cannot be used. The message names the setting. */
export class ConfigError extends MenciusError {
  constructor(message: string) {
    super("INVALID_CONFIG", message);
  }
}

/**
 * A node cannot start or go on. `code` is one of `ADDRESS_IN_USE`, `ADDRESS_UNAVAILABLE`, `DATA_LOCKED`,
 * `DATA_MISSING`, `DATA_EXISTS`, `DATA_FOREIGN`, `DATA_TOO_NEW`, `DATA_DAMAGED` and `DISK_FAILED`.
 */
export class NodeError extends MenciusError {}

/** The error that a node's refusal stands for. */
export function errorFrom({ code, message }: { code: string; message: string }): MenciusError {
  if (code === "OVERLOADED") return new OverloadedError(message);
  if (code === "UNAVAILABLE") return new UnavailableError(message);
  if (code === "INVALID_ARGUMENT") return new InvalidArgumentError(message);
  return new MenciusError(code, message);
}
