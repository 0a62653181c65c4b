import { wellFormed } from "../common/text.js";
import type { Failure } from "../transport/client-frame.js";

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

/** The client's credentials do not allow this. An append that gets it was not appended. */
export class PermissionDeniedError extends NotAppendedError {
  constructor(message: string) {
    super("PERMISSION_DENIED", message);
  }
}

/** What was asked for is older than the retention. Nothing is skipped silently. */
export class TrimmedError extends MenciusError {
  /** The earliest index, topic position or revision that the node still has. */
  readonly earliest: number;

  constructor(message: string, earliest: number) {
    super("TRIMMED", message);
    this.earliest = earliest;
  }
}

/**
 * A state machine refused a command or query, and changed nothing. Machines throw it, and callers get it.
 * The key-value store uses the codes `LEASE_NOT_FOUND`, `LIMIT_EXCEEDED`, `QUOTA_EXCEEDED`,
 * `ALREADY_COMPACTED`, `LEASE_EXISTS`, `NOT_LEADER` and `INVALID_ARGUMENT`.
 */
export class RejectedError extends MenciusError {
  constructor(message: string, code = "REJECTED") {
    super(String(code || "REJECTED"), message);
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
 * `DATA_MISSING`, `DATA_EXISTS`, `DATA_FOREIGN`, `DATA_TOO_NEW`, `DATA_DAMAGED`, `DISK_FAILED` and `EVICTED`.
 */
export class NodeError extends MenciusError {}

/** The error that a node's refusal stands for. */
export function errorFrom({ code, message, earliest = 0, rejected }: Failure): MenciusError {
  if (rejected) return new RejectedError(message, code);
  if (code === "TRIMMED") return new TrimmedError(message, earliest);
  if (code === "PERMISSION_DENIED") return new PermissionDeniedError(message);
  if (code === "OVERLOADED") return new OverloadedError(message);
  if (code === "UNAVAILABLE") return new UnavailableError(message);
  if (code === "INVALID_ARGUMENT") return new InvalidArgumentError(message);
  return new MenciusError(code, message);
}

export function failureOf(error: MenciusError): Failure {
  const earliest = error instanceof TrimmedError ? error.earliest : 0;
  return {
    code: wellFormed(error.code),
    message: wellFormed(error.message),
    earliest,
    rejected: error instanceof RejectedError,
  };
}
