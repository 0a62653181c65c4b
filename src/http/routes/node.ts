import type { Metrics } from "../metrics.js";
import type { HttpParts } from "../parts.js";
import { required } from "../query.js";
import { type Route, writeOptions } from "../route.js";

const TEXT = "text/plain; charset=utf-8";

export function nodeRoutes({ client, status }: HttpParts, metrics: Metrics): Route[] {
  return [
    {
      method: "GET",
      path: "/v1/status",
      need: "token",
      parameters: [],
      handle: () => ({ json: { ...status(), timings: metrics.timings } }),
    },
    {
      method: "POST",
      path: "/v1/speaker",
      need: "admin",
      parameters: ["node", "timeoutMs"],
      async handle(call) {
        const speaker = required("node", call.query.text("node"));
        await client.transferSpeaker(speaker, writeOptions(call));
        return { json: { speaker } };
      },
    },
    { method: "GET", path: "/metrics", need: "token", handle: () => metrics.scrape() },
    { method: "GET", path: "/healthz", need: "nothing", handle: () => ({ type: TEXT, content: "ok\n" }) },
    {
      method: "GET",
      path: "/readyz",
      need: "nothing",
      handle: () =>
        status().ready ? { type: TEXT, content: "ready\n" } : { type: TEXT, content: "not ready\n", status: 503 },
    },
  ];
}
