import { expect, test } from "vitest";
import { texts } from "../support/embedded.js";
import { eventually } from "../support/wait.js";
import { served } from "./support.js";

test("entries are appended byte for byte, and read in pages", async () => {
  const { http } = await served();
  expect((await http.get("/v1/stream")).json).toEqual({ entries: [] });
  expect((await http.post("/v1/stream", "é\r\n")).json).toEqual({ index: 1 });
  expect((await http.post("/v1/stream?topic=a+b&topic=c", Buffer.from([255, 0]))).json).toEqual({ index: 2 });
  expect(
    (await http.post("/v1/stream?topic=c", "x".repeat(200_000), { "transfer-encoding": "chunked" })).json.index,
  ).toBe(3);

  expect((await http.get("/v1/stream?limit=2")).json).toEqual({
    entries: [
      { index: 1, site: "a", timeMs: expect.any(Number), topics: [], data: "é\r\n" },
      { index: 2, site: "a", timeMs: expect.any(Number), topics: ["a b", "c"], dataBase64: "/wA=" },
    ],
    next: 3,
  });
  expect((await http.get("/v1/stream?topic=c&from=2")).json).toMatchObject({
    entries: [{ index: 3, position: 2, data: "x".repeat(200_000) }],
    next: 3,
  });
  expect((await http.get("/v1/stream?from=4")).json).toEqual({ entries: [], next: 4 });
  expect(await http.post("/v1/stream?ack=site")).toMatchObject({ status: 202, text: "{}\n" });
});

test("a repeat with the same key gets the first outcome, at any node of the site", async () => {
  const { at, client } = await served([3]);
  const send = async (node, body, key) => (await at(node).post("/v1/stream", body, { "idempotency-key": key })).json;
  const answers = await Promise.all([send("a1", "one", "k"), send("a2", "one", "k"), send("a1", "one", "k")]);
  expect([...answers, await send("a3", "other", "k")]).toEqual(Array(4).fill({ index: 1 }));
  expect(await send("a1", "two", "l")).toEqual({ index: 2 });
  expect(await texts(client.subscribe({ follow: false }))).toEqual(["one", "two"]);
  expect(await send("a1", "x", "k".repeat(256))).toMatchObject({ code: "INVALID_ARGUMENT", outcome: "not-applied" });
});

test("failures tell an unknown outcome from an entry that was not appended", async () => {
  const { cluster, http } = await served([1, 1]);
  await cluster.stop("b1");
  const key = { "idempotency-key": "k" };
  expect(await http.post("/v1/stream?timeoutMs=500", "held", key)).toMatchObject({
    status: 504,
    json: { code: "OUTCOME_UNKNOWN", outcome: "unknown" },
  });
  await cluster.start("b1");
  expect((await http.post("/v1/stream", "held", key)).json).toEqual({ index: 1 });

  const three = await served([3]);
  await three.cluster.stop("a2", "a3");
  await eventually(async () => expect((await three.http.get("/readyz")).status).toBe(503));
  expect((await three.http.get("/healthz")).status).toBe(200);
  expect(await three.http.post("/v1/stream?timeoutMs=100", "lost")).toMatchObject({
    status: 503,
    json: { code: "TIMEOUT", outcome: "not-applied" },
  });
});

test("a node that stops answers its open appends", async () => {
  const { cluster, http } = await served([1, 1]);
  await cluster.stop("b1");
  const appending = http.post("/v1/stream", "held");
  await eventually(() => expect(cluster.node("a1").status().backlogBytes).toBeGreaterThan(0));
  await cluster.stop("a1");
  expect((await appending).json).toMatchObject({ code: "OUTCOME_UNKNOWN" });
});

test("a follower resumes at another node after Last-Event-ID", async () => {
  const { cluster, at, client } = await served([1, 1]);
  const first = await at("b1").events("/v1/stream/events?from=1");
  for (const text of ["one", "two\n\nid: 9", "three"])
    await client.append(text, { topics: text === "one" ? [] : ["t"] });
  expect(await first.take(3)).toMatchObject([{ id: "1" }, { id: "2", data: { data: "two\n\nid: 9" } }, { id: "3" }]);
  await cluster.stop("b1");
  expect(await first.next("data").catch(() => undefined)).toBeUndefined();

  const resumed = await at("a1").events("/v1/stream/events?from=1", { "last-event-id": "2" });
  expect(await resumed.take(1)).toMatchObject([{ id: "3", data: { data: "three" } }]);
  const topic = await at("a1").events("/v1/stream/events?topic=t", { "last-event-id": "1" });
  expect(await topic.take(1)).toMatchObject([{ id: "2", data: { index: 3, position: 2 } }]);
});

test("the node reads nothing ahead for a stalled follower, who learns what was trimmed meanwhile", async () => {
  const { http, client } = await served([1], { retention: { bytes: "4MiB" } });
  await client.kv.put("k", "v");
  const stalled = await http.events("/v1/stream/events");
  // Each zero takes six bytes in JSON, so a few entries fill the sockets' buffers.
  await eventually(async () => {
    await client.append(Buffer.alloc(1_000_000));
    expect((await client.status()).firstIndex).toBeGreaterThan(12);
  });
  const ids = [];
  let event = await stalled.next("data");
  for (; !event.event; event = await stalled.next("data")) expect(Number(event.id)).toBe(ids.push(event.id));
  expect(event).toMatchObject({ event: "failure", data: { code: "TRIMMED" } });
  expect(event.data.earliest).toBeGreaterThan(ids.length + 1);

  await client.kv.put("k", "w");
  for (const path of ["/v1/stream?from=1", "/v1/stream/events?from=1"]) {
    expect(await http.get(path)).toMatchObject({
      status: 410,
      json: { code: "TRIMMED", earliest: expect.any(Number) },
    });
  }
  await eventually(async () => {
    const watch = await http.events("/v1/kv/watch?key=k&from=1");
    watch.close();
    expect(watch.status).toBe(410);
  });
});
