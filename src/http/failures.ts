import { MenciusError, OutcomeUnknownError, TrimmedError } from "../client/errors.js";

const STATUSES: Readonly<Record<string, number>> = {
  INVALID_ARGUMENT: 400,
  MALFORMED: 400,
  UNAUTHENTICATED: 401,
  PERMISSION_DENIED: 403,
  NOT_FOUND: 404,
  KEY_NOT_FOUND: 404,
  LEASE_NOT_FOUND: 404,
  NO_SUCH_ROUTE: 404,
  METHOD_NOT_ALLOWED: 405,
  REQUEST_TIMEOUT: 408,
  ALREADY_COMPACTED: 409,
  LEASE_EXISTS: 409,
  LOCK_TIMEOUT: 409,
  NOT_LEADER: 409,
  UPGRADE_NEEDED: 409,
  TRIMMED: 410,
  ENTRY_TOO_LARGE: 413,
  BODY_TOO_LARGE: 413,
  LIMIT_EXCEEDED: 422,
  IDEMPOTENCY_KEY_REUSED: 422,
  OVERLOADED: 429,
  HEADERS_TOO_LARGE: 431,
  UNAVAILABLE: 503,
  TIMEOUT: 503,
  CLOSED: 503,
  MACHINE_HALTED: 503,
  OUTCOME_UNKNOWN: 504,
  QUOTA_EXCEEDED: 507,
};

export interface Failure {
  readonly code: string;
  readonly message: string;
  /** For a write: whether it certainly changed nothing, or may yet take effect. */
  readonly outcome?: "not-applied" | "unknown";
  readonly earliest?: number;
}

export function statusOf({ code }: Failure): number {
  return STATUSES[code] ?? 500;
}

/** The body that stands for an error. What an unforeseen error says stays in the log. */
export function failureOf(error: unknown, isWrite = false): Failure {
  const isForeseen = error instanceof MenciusError;
  const { code, message } = isForeseen ? error : { code: "INTERNAL", message: "The node met a bug; see its log" };
  const isCertain = isForeseen && !(error instanceof OutcomeUnknownError);
  return {
    code,
    message,
    ...(isWrite && { outcome: isCertain ? "not-applied" : "unknown" }),
    ...(error instanceof TrimmedError && { earliest: error.earliest }),
  };
}
