import { InvalidArgumentError, MenciusError } from "../../client/errors.js";
import { aliasFrom, leaseToJson } from "../../client/kv-json.js";
import { MAX_LEASES_PER_CALL } from "../../kv/lease-messages.js";
import type { HttpParts } from "../parts.js";
import { type Query, required } from "../query.js";
import { type Route, writeOptions } from "../route.js";
import { dataRoute, levelOptions, READ, writerFor } from "./kv-support.js";

export function leaseRoutes(parts: HttpParts): Route[] {
  const { kv } = parts.client;
  const leaseRoute = (method: Route["method"], path: string, verb: "renew" | "revoke") =>
    dataRoute(method, path, ["lease", "timeoutMs"], async (call) => {
      const lease = required("lease", call.query.whole("lease", 1));
      await writerFor(parts, call)[verb](lease, writeOptions(call));
      return { json: { lease } };
    });

  return [
    dataRoute("POST", "/v1/kv/lease", ["ttlMs", "alias", "timeoutMs"], async (call) => {
      const ttlMs = required("ttlMs", call.query.whole("ttlMs", 1000));
      const options = { ...writeOptions(call), alias: aliasOf(call.query) };
      return { json: { lease: await writerFor(parts, call).grant(ttlMs, options) } };
    }),
    leaseRoute("POST", "/v1/kv/lease/renew", "renew"),
    leaseRoute("DELETE", "/v1/kv/lease", "revoke"),

    dataRoute("GET", "/v1/kv/lease", ["lease", "alias", "keys", "from", "fromBase64", ...READ], async (call) => {
      const [id, alias] = [call.query.whole("lease", 1), aliasOf(call.query)];
      const lease = id ?? alias;
      if (!lease || (id && alias)) throw new InvalidArgumentError("Give either lease or alias");
      const [keys, from] = [call.query.flag("keys"), call.query.bytes("from")];
      if (from && !keys) throw new InvalidArgumentError("from needs keys=true");
      const found = await kv.timeToLive(lease, { ...levelOptions(call), keys, from });
      if (!found) throw new MenciusError("LEASE_NOT_FOUND", `No live lease has the ${id ? "id" : "alias"} ${lease}`);
      return { json: leaseToJson(found) };
    }),

    dataRoute("GET", "/v1/kv/leases", ["from", "limit", ...READ], async (call) => {
      const page = { from: call.query.whole("from", 1), limit: call.query.whole("limit", 1, MAX_LEASES_PER_CALL) };
      const { items, next } = await kv.leases({ ...levelOptions(call), ...page });
      return { json: { items: items.map(leaseToJson), next } };
    }),
  ];
}

function aliasOf(query: Query): bigint | undefined {
  const text = query.text("alias");
  return text === undefined ? undefined : aliasFrom(text);
}
