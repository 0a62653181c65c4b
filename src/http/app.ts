import type { HttpBindings } from "@hono/node-server";
import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import { Hono } from "hono";
import { MenciusError, OverloadedError } from "../client/errors.js";
import { quote } from "../common/text.js";
import { accessFor } from "./access.js";
import { Body } from "./body.js";
import type { Connections } from "./connections.js";
import { EventWriter } from "./event-writer.js";
import { type Feed, isReconnecting, refusalAsEvents, sendEvents } from "./events.js";
import { type Failure, failureOf, statusOf } from "./failures.js";
import { type Budgets, LIMITS } from "./limits.js";
import type { Metrics } from "./metrics.js";
import type { HttpParts } from "./parts.js";
import { Query } from "./query.js";
import type { Content, Route } from "./route.js";

const HEADERS = Object.entries({
  "Cache-Control": "no-store",
  "Content-Security-Policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  "Cross-Origin-Resource-Policy": "same-origin",
  "Referrer-Policy": "no-referrer",
  "X-Content-Type-Options": "nosniff",
});

/** A node that is merely full must not look dead to whatever would restart it. */
const PROBES = ["/healthz", "/readyz"];

export interface Shared {
  readonly connections: Connections;
  readonly budgets: Budgets;
  readonly metrics: Metrics;
}

/** Puts every route behind the same access checks, limits, error format and counting. */
export function createApp(parts: HttpParts, routes: readonly Route[], { connections, budgets, metrics }: Shared) {
  const { telemetry, logger, config } = parts;
  const access = accessFor(parts);
  const writer = new EventWriter();

  function explain(error: unknown, isWrite = false): Failure {
    const failure = failureOf(error, isWrite);
    if (failure.code === "INTERNAL") logger.error({ err: error }, "an HTTP request failed");
    return failure;
  }

  function admitSubscription(signal: AbortSignal): void {
    const limit = config.limits.subscriptions;
    if (telemetry.subscriptions >= limit) {
      throw new OverloadedError(`The node has ${limit} subscriptions, its limits.subscriptions`);
    }
    budgets.streams.check(1);
    budgets.streams.hold(1, signal);
  }

  async function follow(route: Route, feed: Feed, { incoming, outgoing }: HttpBindings, signal: AbortSignal) {
    const authorize = () => access(incoming.headers, route.need);
    const opened = () => metrics.countRequest(route.path, 200);
    await sendEvents(feed, { outgoing, writer, signal, authorize, opened, explain });
  }

  /** Resolves with nothing if the reply was an event stream. */
  async function run(route: Route, http: HttpBindings, signal: AbortSignal): Promise<Content | undefined> {
    const { headers, url = "" } = http.incoming;
    const body = new Body(http, budgets.requests);
    try {
      if (!PROBES.includes(route.path)) connections.check(http.incoming);
      access(headers, route.need);
      // Status and metrics stay in reach while data fills the budgets.
      if (route.need === "data") {
        budgets.replies.check(1);
        body.reserve(LIMITS.callBytes);
      }
      const query = new Query(route.parameters ? url : "", route.parameters ?? []);
      const reply = await route.handle({ query, headers, body, signal });
      if ("json" in reply) return jsonContent(reply.json, reply.status);
      if ("content" in reply) return reply;
      body.release();
      if (reply.isWatch) budgets.watches.hold(1, signal);
      else admitSubscription(signal);
      await follow(route, reply.feed, http, signal);
      return undefined;
    } catch (error) {
      // A call that was given up throws the signal's reason, which is nobody's fault.
      if (signal.aborted && error === signal.reason) return undefined;
      const failure = explain(error, route.method !== "GET");
      const status = statusOf(failure);
      if (status === 401) http.outgoing.setHeader("WWW-Authenticate", "Bearer");
      if (status === 401 || status === 403) telemetry.refusals.denied++;
      if (status === 429) telemetry.refusals.overloaded++;
      if (status !== 429 && status !== 503) return jsonContent(failure, status);
      http.outgoing.setHeader("Retry-After", "1");
      return isReconnecting(http.incoming) ? refusalAsEvents(failure) : jsonContent(failure, status);
    } finally {
      body.release();
    }
  }

  async function serve(route: Route, http: HttpBindings): Promise<Response> {
    const signal = connections.begin(http.incoming, http.outgoing);
    for (const [name, value] of HEADERS) http.outgoing.setHeader(name, value);
    const reply = await run(route, http, signal);
    if (!reply) return RESPONSE_ALREADY_SENT;
    const { type, content, status = 200 } = reply;
    const length = Buffer.byteLength(content);
    metrics.countRequest(route.path, status);
    if (route.need === "data") budgets.replies.hold(length, signal);
    // Written directly: without its global overrides, the adapter would pass each reply through a web stream.
    http.outgoing.writeHead(status, { "Content-Type": type, "Content-Length": length }).end(content);
    return RESPONSE_ALREADY_SENT;
  }

  /** Stands for every request that has no route, under one name so that the metrics stay bounded. */
  function missing(path: string, { outgoing }: HttpBindings): Route {
    const allowed = routes.flatMap((route) => (route.path === path ? [route.method] : [])).join(", ");
    const handle = () => {
      if (!allowed) throw new MenciusError("NO_SUCH_ROUTE", `There is no route ${quote(path)}; see /openapi.json`);
      outgoing.setHeader("Allow", allowed);
      throw new MenciusError("METHOD_NOT_ALLOWED", `${path} takes ${allowed}`);
    };
    return { method: "GET", path: "other", need: "nothing", handle };
  }

  const app = new Hono<{ Bindings: HttpBindings }>();
  for (const route of routes) app.on(route.method, route.path, ({ env }) => serve(route, env));
  return app.notFound(({ req, env }) => serve(missing(req.path, env), env));
}

function jsonContent(value: object, status = 200): Content {
  return { type: "application/json", content: `${JSON.stringify(value)}\n`, status };
}
