import { InvalidArgumentError, MenciusError } from "../../client/errors.js";
import { KvCalls } from "../../client/kv-calls.js";
import { SELECT } from "../../client/kv-encoding.js";
import {
  deleteResultToJson,
  itemToJson,
  nextToJson,
  putResultToJson,
  transactionFrom,
  txnResultToJson,
} from "../../client/kv-json.js";
import type { Bytes, KeyRange, Selector, WatchOptions } from "../../client/kv-types.js";
import { MachineCalls } from "../../client/machine-calls.js";
import { quote } from "../../common/text.js";
import { SORT_TARGETS } from "../../kv/selection.js";
import type { HttpParts } from "../parts.js";
import { type Query, required } from "../query.js";
import { headerOf, type Route, writeOptions } from "../route.js";
import { dataRoute, levelOptions, READ, writerFor } from "./kv-support.js";
import { watchFeed } from "./watch.js";

// Keys are parameters and not paths, where clients and proxies would rewrite such a key as "a/../b".
const KEY = ["key", "keyBase64"];
const RANGE = ["prefix", "prefixBase64", "start", "startBase64", "end", "endBase64"];

export function kvRoutes(parts: HttpParts): Route[] {
  const { kv } = parts.client;
  const calls = new KvCalls(new MachineCalls(parts.channel));
  return [
    dataRoute("GET", "/v1/kv", [...KEY, ...READ, "revision", "raw"], async (call) => {
      const key = required("key", call.query.bytes("key"));
      const isRaw = call.query.flag("raw");
      const item = await kv.get(key, { ...levelOptions(call), revision: call.query.whole("revision", 1) });
      if (!item) throw new MenciusError("NOT_FOUND", `There is no key ${quote(key.toString())}`);
      return isRaw ? { type: "application/octet-stream", content: item.value } : { json: itemToJson(item) };
    }),

    dataRoute("PUT", "/v1/kv", [...KEY, "lease", "previous", "keepValue", "keepLease", "timeoutMs"], async (call) => {
      const { query } = call;
      const key = required("key", query.bytes("key"));
      const keepValue = query.flag("keepValue");
      const options = {
        ...writeOptions(call),
        lease: query.whole("lease", 0),
        previous: query.flag("previous"),
        keepLease: query.flag("keepLease"),
      };
      const writer = writerFor(parts, call);
      const value = await call.body.entry(parts.config.limits.entryBytes);
      if (keepValue && value.length > 0) throw new InvalidArgumentError("Give a body or keepValue, not both");
      const putting = keepValue
        ? writer.put(key, undefined, { ...options, keepValue })
        : writer.put(key, value, options);
      return { json: putResultToJson(await putting) };
    }),

    dataRoute("DELETE", "/v1/kv", [...KEY, ...RANGE, "previous", "timeoutMs"], async (call) => {
      const options = { ...writeOptions(call), previous: call.query.flag("previous") };
      return { json: deleteResultToJson(await writerFor(parts, call).delete(keysOf(call.query), options)) };
    }),

    dataRoute("GET", "/v1/kv/range", [...RANGE, ...READ, ...Object.keys(SELECT)], async (call) => {
      const options = { ...levelOptions(call), ...selectorOf(call.query) };
      const { items, next, ...rest } = await kv.range(rangeOf(call.query) ?? { prefix: "" }, options);
      return { json: { items: items.map(itemToJson), ...nextToJson(next), ...rest } };
    }),

    dataRoute("POST", "/v1/kv/txn", READ, async (call) => {
      const asRead = levelOptions(call);
      const options = asRead.consistency ? asRead : writeOptions(call);
      const writer = writerFor(parts, call);
      return { json: txnResultToJson(await writer.txn(transactionFrom(await call.body.json()), options)) };
    }),

    dataRoute("GET", "/v1/kv/watch", [...KEY, ...RANGE, "from", "previous", "only"], (call) => ({
      feed: watchFeed(calls, keysOf(call.query), watchOptions(call.query), headerOf(call, "last-event-id")),
      isWatch: true,
    })),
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

function selectorOf(query: Query): Selector {
  return {
    revision: query.whole("revision", 1),
    limit: query.whole("limit", 1),
    count: query.flag("count"),
    countOnly: query.flag("countOnly"),
    keysOnly: query.flag("keysOnly"),
    sortBy: query.choice("sortBy", SORT_TARGETS) as Selector["sortBy"],
    order: query.choice("order", ["ascending", "descending"]),
    minCreateRevision: query.whole("minCreateRevision", 0),
    maxCreateRevision: query.whole("maxCreateRevision", 0),
    minModRevision: query.whole("minModRevision", 0),
    maxModRevision: query.whole("maxModRevision", 0),
  };
}

function watchOptions(query: Query): WatchOptions {
  const previous = query.flag("previous");
  return { from: query.whole("from", 1), previous, only: query.choice("only", ["put", "delete"]) };
}
