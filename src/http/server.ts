import { once } from "node:events";
import { createServer, type RequestListener, type Server, type ServerOptions, STATUS_CODES } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { Socket } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import { getRequestListener } from "@hono/node-server";
import { ConfigError } from "../client/errors.js";
import { messageOf } from "../common/text.js";
import { paths, readKeyText } from "../security/files.js";
import { bindError } from "../transport/sockets.js";
import { createApp } from "./app.js";
import { Connections } from "./connections.js";
import { type Failure, statusOf } from "./failures.js";
import { createBudgets, LIMITS } from "./limits.js";
import { Metrics } from "./metrics.js";
import type { HttpParts, HttpServer } from "./parts.js";
import { allRoutes } from "./routes/all.js";

const OPTIONS: ServerOptions = {
  maxHeaderSize: LIMITS.headerBytes,
  headersTimeout: LIMITS.headersMs,
  requestTimeout: LIMITS.requestMs,
  keepAliveTimeout: LIMITS.idleMs,
  connectionsCheckingInterval: 1000,
};

const MALFORMED: Failure = { code: "MALFORMED", message: "The request is not valid HTTP" };
const PARSER_FAILURES: Readonly<Record<string, Failure>> = {
  ERR_HTTP_REQUEST_TIMEOUT: {
    code: "REQUEST_TIMEOUT",
    message: `Headers must arrive within ${LIMITS.headersMs} ms, and the whole request within ${LIMITS.requestMs} ms`,
  },
  HPE_HEADER_OVERFLOW: {
    code: "HEADERS_TOO_LARGE",
    message: `The URL and the headers have at most ${LIMITS.headerBytes} bytes`,
  },
};

export async function startHttp(parts: HttpParts): Promise<HttpServer> {
  const { address, config, telemetry, logger } = parts;
  const connections = new Connections(config.limits.connections);
  const budgets = createBudgets(config.limits.subscriptions);
  const metrics = new Metrics(parts, { connections, budgets });
  const app = createApp(parts, await allRoutes(parts, metrics), { connections, budgets, metrics });
  const listener = getRequestListener(app.fetch, {
    // The process may be somebody else's.
    overrideGlobalObjects: false,
    // For HTTP/1.0 probes, which send no Host.
    hostname: "localhost",
    errorHandler: () => Response.json(MALFORMED, { status: statusOf(MALFORMED) }),
  });

  const server = listenerFor(parts, listener).setTimeout(LIMITS.stalledMs);
  server.maxConnections = config.limits.connections + LIMITS.spareConnections;
  server.on("connection", (socket) => connections.add(socket));
  server.on("drop", () => telemetry.refusals.overloaded++);
  // A caller that asks before it sends its body hears of a refusal first.
  server.on("checkContinue", listener);
  server.on("clientError", (error, socket) => refuse(error, socket as Socket, connections));
  await once(server.listen(address.port, address.host), "listening").catch((error: unknown) => {
    throw bindError(error, "http", address);
  });
  server.on("error", (error) => logger.error({ reason: messageOf(error) }, "cannot accept an HTTP connection"));

  return {
    async close() {
      const closed = new Promise((resolve) => server.close(resolve));
      // The stopping node has just failed the open calls, and their callers should learn the outcome.
      await nextTurn();
      connections.destroyAll();
      await closed;
    },
  };
}

function listenerFor({ guard, node }: HttpParts, listener: RequestListener): Server {
  if (!guard) return createServer(OPTIONS, listener);
  const files = [paths.certificate(guard.directory, node.name), paths.tlsKey(guard.directory, node.name)];
  const [cert, key] = files.map(readKeyText);
  try {
    return createTlsServer({ ...OPTIONS, cert, key, handshakeTimeout: LIMITS.headersMs }, listener);
  } catch (error) {
    throw new ConfigError(`${files.join(" and ")} are not a certificate and its key in PEM: ${messageOf(error)}`);
  }
}

/** Answers what never became a request. The error holds the raw bytes, tokens included, so it is not logged. */
function refuse({ code = "" }: NodeJS.ErrnoException, socket: Socket, connections: Connections): void {
  const failure = PARSER_FAILURES[code] ?? MALFORMED;
  const [status, body] = [statusOf(failure), `${JSON.stringify(failure)}\n`];
  const head = ["Content-Type: application/json", `Content-Length: ${body.length}`, "Connection: close"];
  if (socket.writable && !connections.owesReply(socket)) {
    socket.write(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${head.join("\r\n")}\r\n\r\n${body}`);
  }
  socket.destroy();
}
