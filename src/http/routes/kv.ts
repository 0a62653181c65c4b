import { InvalidArgumentError, MenciusError } from "../../client/errors.js";
import { kvOn } from "../../client/kv.js";
import { KvCalls } from "../../client/kv-calls.js";
import { itemToJson, transactionFrom, txnResultToJson } from "../../client/kv-json.js";
import type { Bytes, GetOptions, KeyRange, Kv, WatchOptions } from "../../client/kv-types.js";
import { MachineCalls } from "../../client/machine-calls.js";
import { quote } from "../../common/text.js";
import type { HttpParts } from "../parts.js";
import { type Query, required } from "../query.js";
import { type Call, headerOf, idempotencyKeyOf, type Route, readOptions, writeOptions } from "../route.js";
import { watchFeed } from "./watch.js";

// Keys are parameters and not paths, where clients and proxies would rewrite such a key as "a/../b".
const KEY = ["key", "keyBase64"];
const RANGE = ["prefix", "prefixBase64", "start", "startBase64", "end", "endBase64"];
const READ = ["revision", "consistency", "atLeast", "timeoutMs"];

export function kvRoutes({ client: { kv }, channel, config }: HttpParts): Route[] {
  const calls = new KvCalls(new MachineCalls(channel));
  const writer = (call: Call): Kv => {
    const key = idempotencyKeyOf(call);
    return key === undefined ? kv : kvOn(new MachineCalls(channel, key)).kv;
  };
  const route = (method: Route["method"], path: string, parameters: string[], handle: Route["handle"]): Route => {
    return { method, path, need: "data", parameters, handle };
  };
  const leaseRoute = (method: Route["method"], path: string, verb: "renew" | "revoke") =>
    route(method, path, ["lease", "timeoutMs"], async (call) => {
      const lease = required("lease", call.query.whole("lease", 1));
      await writer(call)[verb](lease, writeOptions(call));
      return { json: { lease } };
    });

  return [
    route("GET", "/v1/kv", [...KEY, ...READ, "raw"], async (call) => {
      const key = required("key", call.query.bytes("key"));
      const isRaw = call.query.choice("raw", ["true", "false"]) === "true";
      const item = await kv.get(key, getOptions(call));
      if (!item) throw new MenciusError("NOT_FOUND", `There is no key ${quote(key.toString())}`);
      return isRaw ? { type: "application/octet-stream", content: item.value } : { json: itemToJson(item) };
    }),

    route("PUT", "/v1/kv", [...KEY, "lease", "timeoutMs"], async (call) => {
      const key = required("key", call.query.bytes("key"));
      const options = { ...writeOptions(call), lease: call.query.whole("lease", 0) };
      return { json: await writer(call).put(key, await call.body.entry(config.limits.entryBytes), options) };
    }),

    route("DELETE", "/v1/kv", [...KEY, ...RANGE, "timeoutMs"], async (call) => ({
      json: await writer(call).delete(keysOf(call.query), writeOptions(call)),
    })),

    route("GET", "/v1/kv/range", [...RANGE, ...READ, "limit"], async (call) => {
      const options = { ...getOptions(call), limit: call.query.whole("limit", 1) };
      const { items, next, ...rest } = await kv.range(rangeOf(call.query) ?? { prefix: "" }, options);
      // Never as text: it ends in a zero byte, which shells cannot hold.
      const nextBase64 = next && Buffer.from(next).toString("base64");
      return { json: { items: items.map(itemToJson), nextBase64, ...rest } };
    }),

    route("POST", "/v1/kv/txn", ["timeoutMs"], async (call) => ({
      json: txnResultToJson(await writer(call).txn(transactionFrom(await call.body.json()), writeOptions(call))),
    })),

    route("GET", "/v1/kv/watch", [...KEY, ...RANGE, "from", "previous", "only"], (call) => ({
      feed: watchFeed(calls, keysOf(call.query), watchOptions(call.query), headerOf(call, "last-event-id")),
      isWatch: true,
    })),

    route("POST", "/v1/kv/lease", ["ttlMs", "timeoutMs"], async (call) => ({
      json: { lease: await writer(call).grant(required("ttlMs", call.query.whole("ttlMs", 1000)), writeOptions(call)) },
    })),
    leaseRoute("POST", "/v1/kv/lease/renew", "renew"),
    leaseRoute("DELETE", "/v1/kv/lease", "revoke"),
  ];
}

function rangeOf(query: Query): KeyRange | undefined {
  const range = { prefix: query.bytes("prefix"), start: query.bytes("start"), end: query.bytes("end") };
  return range.prefix || range.start || range.end ? range : undefined;
}

function keysOf(query: Query): Bytes | KeyRange {
  const [key, range] = [query.bytes("key"), rangeOf(query)];
  const keys = key ?? range;
  if (keys && !(key && range)) return keys;
  throw new InvalidArgumentError("Give either key, or a range by prefix, start and end");
}

function watchOptions(query: Query): WatchOptions {
  const previous = query.choice("previous", ["true", "false"]) === "true";
  return { from: query.whole("from", 1), previous, only: query.choice("only", ["put", "delete"]) };
}

function getOptions(call: Call): GetOptions {
  const level = call.query.choice("consistency", ["linearizable", "local"]);
  const atLeast = call.query.whole("atLeast", 0);
  if (level && atLeast !== undefined) throw new InvalidArgumentError("Give consistency or atLeast, not both");
  const consistency = atLeast === undefined ? level : { atLeast };
  return { ...readOptions(call), consistency, revision: call.query.whole("revision", 1) };
}
