import type { IncomingHttpHeaders } from "node:http";
import { InvalidArgumentError } from "../client/errors.js";
import type { CallOptions } from "../client/types.js";
import type { Need } from "./access.js";
import type { Body } from "./body.js";
import type { Feed } from "./events.js";
import { LIMITS } from "./limits.js";
import type { Query } from "./query.js";

/** A request that has been let in. */
export interface Call {
  readonly query: Query;
  readonly headers: IncomingHttpHeaders;
  readonly body: Body;
  /** Aborts once the reply is sent or the caller is gone. */
  readonly signal: AbortSignal;
}

export interface Content {
  readonly type: string;
  readonly content: string | Uint8Array;
  readonly status?: number;
}

export type Reply =
  Content | { readonly json: object; readonly status?: number } | { readonly feed: Feed; readonly isWatch?: boolean };

export interface Route {
  readonly method: "GET" | "POST" | "PUT" | "DELETE";
  readonly path: string;
  readonly need: Need;
  /** The parameters it takes. Left out, any are ignored, as probes and browsers add their own. */
  readonly parameters?: readonly string[];
  handle(call: Call): Reply | Promise<Reply>;
}

/** A write runs its course even if the caller hangs up, so it takes no signal. */
export function writeOptions({ query }: Call): CallOptions {
  return { timeoutMs: query.whole("timeoutMs", 1, LIMITS.callMs) };
}

export function readOptions(call: Call): CallOptions {
  return { ...writeOptions(call), signal: call.signal };
}

export function headerOf({ headers }: Call, name: string): string | undefined {
  return headers[name]?.toString();
}

export function idempotencyKeyOf(call: Call): string | undefined {
  const key = headerOf(call, "idempotency-key");
  if (key === "" || (key?.length ?? 0) > LIMITS.idempotencyKeyLength) {
    throw new InvalidArgumentError(`An Idempotency-Key has 1 to ${LIMITS.idempotencyKeyLength} characters`);
  }
  return key;
}
