import { expect, test } from "vitest";
import { MiB } from "../../src/common/units.js";
import { LIMITS } from "../../src/http/limits.js";
import { eventually } from "../support/wait.js";
import { served } from "./support.js";

const head = (line: string, ...headers: string[]) =>
  [`${line} HTTP/1.1`, "Host: localhost", ...headers, "", ""].join("\r\n");

test("a body past its limit is refused, if possible before it is sent", async () => {
  const { http } = await served([1], { limits: { entryBytes: 100 } });
  expect((await http.post("/v1/stream", "x".repeat(100))).status).toBe(200);
  for (const headers of [{}, { "transfer-encoding": "chunked" }]) {
    expect(await http.post("/v1/stream", "x".repeat(101), headers)).toMatchObject({
      status: 413,
      json: { code: "ENTRY_TOO_LARGE", outcome: "not-applied" },
    });
  }
  const { socket, heard } = await http.socket();
  socket.write(head("POST /v1/kv/txn", `Content-Length: ${LIMITS.jsonBytes + 1}`, "Expect: 100-continue"));
  expect(await heard).toMatch(/^HTTP\/1.1 413.*BODY_TOO_LARGE/s);
  expect((await http.get("/healthz", { long: "x".repeat(LIMITS.headerBytes) })).json.code).toBe("HEADERS_TOO_LARGE");
});

test("bodies in flight are bounded, and one that is cut short appends nothing and frees its room", async () => {
  const { http } = await served([1], { limits: { entryBytes: "8MiB" } });
  const announce = async () => {
    const upload = await http.socket();
    upload.socket.write(head("POST /v1/stream", `Content-Length: ${8 * MiB}`, "Expect: 100-continue"));
    await eventually(() => expect(upload.soFar()).not.toBe(""));
    return upload;
  };
  const uploads = await Promise.all(Array.from({ length: LIMITS.requestBytesInFlight / (8 * MiB) - 1 }, announce));
  for (const { soFar } of uploads) expect(soFar()).toMatch(/^HTTP\/1.1 100/);
  expect(await (await announce()).heard).toMatch(/^HTTP\/1.1 429.*Retry-After: 1.*OVERLOADED/s);
  for (const { socket } of uploads) socket.end("part");
  await eventually(async () => expect(await http.metric("mencius_http_in_flight_bytes", "requests")).toBe(0));
  expect((await http.post("/v1/stream", "whole")).json).toEqual({ index: 1 });
});

test("a connection past the limit is told so, while earlier ones and probes go on", async () => {
  const { http } = await served([1], { limits: { connections: 2 } });
  const held = [await http.socket(), await http.socket()];
  for (const { socket, soFar } of held) {
    socket.write(head("GET /v1/status"));
    await eventually(() => expect(soFar()).toMatch(/^HTTP\/1.1 200/));
  }
  expect(await http.get("/v1/status")).toMatchObject({
    status: 429,
    json: { message: expect.stringContaining("limits.connections") },
  });
  expect((await http.get("/healthz")).status).toBe(200);
  held[0].socket.write(head("POST /v1/stream", "Connection: close"));
  expect(await held[0].heard).toContain('{"index":1}');
  await eventually(async () => expect((await http.get("/v1/status")).status).toBe(200));
});

test("a stream past the limit is refused until another ends", async () => {
  const { http } = await served([1], { limits: { subscriptions: 2 } });
  const [first] = [await http.events("/v1/stream/events"), await http.events("/v1/stream/events?topic=t")];
  expect(await http.get("/v1/stream/events")).toMatchObject({ status: 429, json: { code: "OVERLOADED" } });
  first.close();
  await eventually(async () => expect((await http.call("HEAD")("/v1/stream/events")).status).toBe(200));
});

test("pipelined requests are bounded, and leave nothing behind when their connection goes", async () => {
  const { http } = await served();
  const { socket } = await http.socket();
  socket.write(head("GET /v1/stream/events").repeat(LIMITS.pipelinedRequests + 3));
  await eventually(async () => expect(await http.metric("mencius_refusals_total", "overloaded")).toBe(3));
  expect(await http.metric("mencius_http_streams")).toBe(LIMITS.pipelinedRequests);
  socket.destroy();
  await eventually(async () => expect(await http.metric("mencius_http_streams")).toBe(0));
  expect(await http.metric("mencius_http_in_flight_bytes", "replies")).toBe(0);
});

test("slow or missing headers are cut off, while a quiet event stream is kept alive", async () => {
  const { http } = await served();
  const events = await http.events("/v1/stream/events");
  const [slow, silent] = [await http.socket(), await http.socket()];
  slow.socket.write("GET /healthz HTTP/1.1\r\nHo");
  for (const { heard } of [slow, silent]) expect(await heard).toMatch(/^HTTP\/1.1 408.*REQUEST_TIMEOUT/s);
  expect(await events.next("comment")).toEqual({ comment: "keep-alive" });
  await http.post("/v1/stream", "x");
  expect(await events.take(1)).toMatchObject([{ id: "1" }]);
});
