import { copyFileSync, readFileSync } from "node:fs";
import { pino } from "pino";
import { expect, test } from "vitest";
import { paths } from "../../src/security/files.js";
import { KeyFolder } from "../../src/security/keygen.js";
import { secured } from "../support/secured.js";
import { httpAt, served } from "./support.js";

async function guarded(nodeOptions = undefined) {
  const { cluster, directory } = await secured([1], { http: true }, nodeOptions);
  const ca = readFileSync(paths.authorities(directory));
  const [app, admin] = ["app", "admin"].map((name) => readFileSync(paths.token(directory, name), "utf8").trim());
  const as = (token) => httpAt(cluster.member("a1").http, { ca, token });
  return { cluster, directory, as, app, admin };
}

test("each route asks for its right, over TLS only, and no token is logged or echoed", async () => {
  let written = "";
  const write = (text) => {
    written += text;
  };
  const { cluster, as, app, admin } = await guarded(() => ({ logger: pino({ level: "debug" }, { write }) }));
  const tokens = [undefined, "not-a-real-token", app, admin];
  const allowed = { nothing: tokens, token: [app, admin], data: [app], admin: [admin] };
  const { paths: described } = (await as(undefined).get("/openapi.json")).json;
  const operations = Object.entries({ ...described, "/": { get: { "x-need": "nothing" } } }).flatMap(
    ([path, methods]) =>
      Object.entries(methods).map(([method, operation]) => [method.toUpperCase(), path, operation["x-need"]]),
  );
  expect(operations.length).toBeGreaterThan(15);
  for (const [method, path, need] of operations) {
    for (const token of tokens) {
      // Access is checked first, so the stray parameter stops only those who were let in.
      const { status, text } = await as(token).call(method)(`${path}?stray`);
      const refused = allowed.token.includes(token) ? 403 : 401;
      expect(allowed[need].includes(token) ? [200, 400, 503] : [refused], `${method} ${path}`).toContain(status);
      write(text);
    }
  }
  expect((await as(app).post("/v1/stream", "x")).json).toEqual({ index: 1 });
  expect((await as(admin).post("/v1/speaker?node=a1")).json).toEqual({ speaker: "a1" });
  expect((await as(undefined).get("/v1/status")).headers["www-authenticate"]).toBe("Bearer");
  expect(await as(app).metric("mencius_refusals_total", "denied")).toBeGreaterThan(0);
  await expect(httpAt(cluster.member("a1").http, { token: app }).get("/healthz")).rejects.toThrow();
  await cluster.stop("a1");
  expect(written).toContain('"msg":"stopped"');
  for (const token of tokens.slice(1)) expect(written).not.toContain(token);
});

test("revoking a token ends its event streams", async () => {
  const { directory, as, app } = await guarded();
  const events = await as(app).events("/v1/stream/events");
  new KeyFolder(directory).revoke("app");
  expect(await events.take(2)).toMatchObject([{ event: "failure", data: { code: "UNAUTHENTICATED" } }, undefined]);
  expect((await as(app).get("/v1/stream")).status).toBe(401);
});

test("a node with an unfit certificate names the file, and does not start", async () => {
  const { cluster, directory } = await guarded();
  await cluster.stop("a1");
  copyFileSync(paths.authorities(directory), paths.certificate(directory, "a1"));
  await expect(cluster.start("a1")).rejects.toMatchObject({
    code: "INVALID_CONFIG",
    message: expect.stringContaining("a1.crt"),
  });
});

test("without security, other web pages and rebound names are refused, and programs are not", async () => {
  const { cluster, http } = await served();
  const own = cluster.member("a1").http;
  for (const headers of [
    { origin: "https://other.example" },
    { origin: "null" },
    { origin: "http://127.0.0.1:1" },
    { "sec-fetch-site": "cross-site" },
    { "sec-fetch-site": "same-site" },
    { host: "other.example:80", origin: "http://other.example:80", "sec-fetch-site": "same-origin" },
    { host: "127.0.0.1.other.example" },
  ]) {
    expect((await http.post("/v1/stream", "x", headers)).json.code, JSON.stringify(headers)).toBe("PERMISSION_DENIED");
    for (const path of ["/v1/stream", "/metrics"]) expect((await http.get(path, headers)).status).toBe(403);
  }
  for (const headers of [
    {},
    { host: "localhost:9" },
    { host: "[::1]:9" },
    { host: "192.0.2.7" },
    { origin: `http://${own}` },
  ]) {
    expect((await http.get("/v1/stream", headers)).json).toEqual({ entries: [] });
  }
  expect((await http.get("/", { "sec-fetch-site": "cross-site" })).status).toBe(200);
  const { socket, heard } = await http.socket();
  socket.write("GET /healthz HTTP/1.0\r\n\r\n");
  expect(await heard).toMatch(/^HTTP\/1.1 200/);
});
