// What the routes of the key-value store share.

import { InvalidArgumentError } from "../../client/errors.js";
import { kvOn } from "../../client/kv.js";
import { KvCalls } from "../../client/kv-calls.js";
import type { Kv } from "../../client/kv-types.js";
import { MachineCalls } from "../../client/machine-calls.js";
import type { ReadOptions } from "../../client/types.js";
import type { HttpParts } from "../parts.js";
import { type Call, idempotencyKeyOf, type Route, readOptions } from "../route.js";

/** The parameters of every read. */
export const READ = ["consistency", "atLeast", "timeoutMs"];

export function dataRoute(method: Route["method"], path: string, parameters: string[], handle: Route["handle"]): Route {
  return { method, path, need: "data", parameters, handle };
}

/** The store, for the one command that a request makes. That command has the request's idempotency key. */
export function writerFor({ client, channel }: HttpParts, call: Call): Kv {
  const key = idempotencyKeyOf(call);
  return key === undefined ? client.kv : kvOn(new MachineCalls(channel, key)).kv;
}

/** The same, for a command that `Kv` has no call for. */
export function commandCallsFor({ channel }: HttpParts, call: Call): KvCalls {
  return new KvCalls(new MachineCalls(channel, idempotencyKeyOf(call)));
}

export function levelOptions(call: Call): ReadOptions {
  const level = call.query.choice("consistency", ["linearizable", "local"]);
  const atLeast = call.query.whole("atLeast", 0);
  if (level && atLeast !== undefined) throw new InvalidArgumentError("Give consistency or atLeast, not both");
  return { ...readOptions(call), consistency: atLeast === undefined ? level : { atLeast } };
}
