import SwaggerParser from "@apidevtools/swagger-parser";
import fc from "fast-check";
import { expect, test } from "vitest";
import { served } from "./support.js";

const RUNS = { seed: 20_081_208, numRuns: 150 };
const escaped = (bytes: Uint8Array) => Buffer.from(bytes).toString("hex").replace(/../g, "%$&");
const word = fc.oneof(
  fc.constantFrom("", "0", "1", "1000", "-1", "1e3", "9".repeat(15), "9".repeat(20), "%", "%zz", "..", "local", "true"),
  fc.uint8Array({ maxLength: 8 }).map(escaped),
);

async function expectServing({ http }) {
  const { index } = (await http.post("/v1/stream", "still here")).json;
  expect((await http.get(`/v1/stream?from=${index}`)).json.entries[0].data).toBe("still here");
  expect((await http.put("/v1/kv?key=still", "here")).status).toBe(200);
  expect(await http.metric("mencius_http_requests_total", 'status="500"')).toBeUndefined();
}

test("malformed paths, parameters and headers get a JSON refusal", async () => {
  const node = await served();
  const { paths } = await SwaggerParser.dereference("web/openapi.json");
  const targets = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, { parameters = [] }]) => {
      // A well-formed atLeast would wait for its index.
      const names = parameters.flatMap(({ name, in: place }) =>
        place === "query" && name !== "atLeast" ? [name] : [],
      );
      const pairs = fc.array(fc.tuple(fc.constantFrom(...names, "other"), word), { maxLength: 3 });
      const isEndless = /events|watch|observe/.test(path);
      return fc.tuple(
        fc.constant(isEndless ? "HEAD" : method.toUpperCase()),
        pairs.map((each) => `${path}?${each.map((pair) => pair.join("=")).join("&")}`),
      );
    }),
  );
  const stray = fc.tuple(
    fc.constantFrom("GET", "PATCH", "OPTIONS"),
    fc.array(word).map((parts) => `/web/${parts.join("/")}`),
  );
  const names = fc.constantFrom(
    "idempotency-key",
    "last-event-id",
    "origin",
    "host",
    "authorization",
    "content-encoding",
  );
  const headers = fc.dictionary(names, fc.oneof(word, fc.string()), { maxKeys: 1 });
  const statuses = new Set();
  const property = fc.asyncProperty(fc.oneof(stray, ...targets), headers, async ([method, path], given) => {
    const { status, json } = await node.http.call(method)(path, undefined, given);
    statuses.add(status);
    expect(status).not.toBe(500);
    if (status >= 400 && method !== "HEAD") expect(json.code).toMatch(/^[A-Z_]+$/);
  });
  await fc.assert(property, { ...RUNS, numRuns: 300 });
  expect([...statuses]).toEqual(expect.arrayContaining([200, 400, 403, 404]));
  // Some of the requests were well formed, and set a tiny quota.
  await node.http.put("/v1/kv/quota?bytes=0");
  await expectServing(node);
});

test("malformed transactions are refused", async () => {
  const node = await served();
  const value = fc.oneof(fc.string(), fc.nat(3), fc.jsonValue({ maxDepth: 1 }));
  const fields = "key keyBase64 op value version put putBase64 lease delete get limit prefix __proto__".split(" ");
  const object = (content) => fc.dictionary(fc.constantFrom(...fields), content, { maxKeys: 3 });
  const list = fc.array(fc.oneof(object(fc.oneof(value, object(value))), value), { maxLength: 2 });
  const shaped = fc.record({ compare: list, success: list, failure: list }, { requiredKeys: [] }).map(JSON.stringify);
  const statuses = new Set();
  const property = fc.asyncProperty(fc.oneof(shaped, shaped, fc.json(), fc.uint8Array()), async (body) => {
    const { status } = await node.http.post("/v1/kv/txn", body);
    statuses.add(status);
    expect([200, 400, 404]).toContain(status);
  });
  await fc.assert(property, { ...RUNS, examples: [[`{"success":${"[".repeat(100_000)}${"]".repeat(100_000)}}`]] });
  expect([...statuses]).toEqual(expect.arrayContaining([200, 400]));
  await expectServing(node);
});

test("damaged HTTP costs only its own connection", async () => {
  const node = await served();
  const whole = Buffer.from(
    "POST /v1/stream?topic=t HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n",
  );
  const property = fc.asyncProperty(fc.nat(whole.length), fc.nat(9), fc.uint8Array(), async (at, cut, noise) => {
    const { socket, heard } = await node.http.socket();
    socket.end(Buffer.concat([whole.subarray(0, at), noise, whole.subarray(at + cut)]));
    expect(await heard).toMatch(/^(HTTP\/1.1 [24]\d\d |$)/);
  });
  await fc.assert(property, RUNS);
  await expectServing(node);
});
