import { once } from "node:events";
import { createServer } from "node:http";
import { getRequestListener } from "@hono/node-server";
import { Hono } from "hono";
import { bindError } from "../transport/sockets.js";
import type { HttpParts, HttpServer } from "./parts.js";

export async function startHttp({ address }: HttpParts): Promise<HttpServer> {
  const app = new Hono().get("/healthz", (context) => context.text("ok\n"));
  const server = createServer(getRequestListener(app.fetch, { overrideGlobalObjects: false }));
  await once(server.listen(address.port, address.host), "listening").catch((error: unknown) => {
    throw bindError(error, "http", address);
  });
  return { close: async () => void server.close().closeAllConnections() };
}
