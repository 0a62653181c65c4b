import type { HttpParts } from "../parts.js";
import { required } from "../query.js";
import { type Route, readOptions, writeOptions } from "../route.js";
import { dataRoute, writerFor } from "./kv-support.js";

export function maintenanceRoutes(parts: HttpParts): Route[] {
  const { kv } = parts.client;
  return [
    dataRoute("POST", "/v1/kv/compact", ["revision", "timeoutMs"], async (call) => {
      const revision = required("revision", call.query.whole("revision", 1));
      return { json: await writerFor(parts, call).compact(revision, writeOptions(call)) };
    }),

    dataRoute("GET", "/v1/kv/usage", ["timeoutMs"], async (call) => ({ json: await kv.usage(readOptions(call)) })),

    dataRoute("PUT", "/v1/kv/quota", ["bytes", "timeoutMs"], async (call) => {
      const bytes = required("bytes", call.query.whole("bytes", 0));
      const writer = writerFor(parts, call);
      // Counting an older store takes commands of its own, which must not use up the idempotency key.
      if (writer !== kv) await kv.usage(writeOptions(call));
      return { json: await writer.setQuota(bytes, writeOptions(call)) };
    }),
  ];
}
