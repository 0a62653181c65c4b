import { expect, test } from "vitest";
import { eventually } from "../support/wait.js";
import { served } from "./support.js";

test("keys are put, read at each level and at past revisions, and deleted", async () => {
  const { http } = await served();
  await http.put("/v1/kv?key=a/../b", "old");
  const { revision, index } = (await http.put("/v1/kv?key=a/../b", "new")).json;
  const item = { key: "a/../b", value: "new", version: 2, createRevision: 1, modRevision: revision, lease: 0 };
  for (const level of ["", "consistency=linearizable", "consistency=local", `atLeast=${index}`]) {
    expect((await http.get(`/v1/kv?key=a/../b&${level}`)).json).toEqual(item);
  }
  expect((await http.get("/v1/kv?key=a/../b&revision=1&raw=true")).text).toBe("old");
  expect((await http.get("/v1/kv?key=a/../b&atLeast=99&timeoutMs=50")).json.code).toBe("UNAVAILABLE");
  expect((await http.delete("/v1/kv?key=a/../b")).json).toMatchObject({ deleted: 1 });
  expect(await http.get("/v1/kv?key=a/../b")).toMatchObject({ status: 404, json: { code: "NOT_FOUND" } });
});

test("only a local read is answered while the site is cut off", async () => {
  const { cluster, http } = await served([1, 1]);
  await http.put("/v1/kv?key=k", "v");
  await cluster.stop("b1");
  expect((await http.get("/v1/kv?key=k&consistency=local")).json.value).toBe("v");
  expect((await http.get("/v1/kv?key=k&timeoutMs=200")).status).toBe(503);
});

test("binary keys work escaped, as Base64, and in transactions", async () => {
  const { http, client } = await served();
  await http.put("/v1/kv?key=%FB%FF", Buffer.from([254]));
  expect((await client.kv.get(Buffer.from([251, 255]))).value).toEqual(Buffer.from([254]));
  for (const key of ["+/8=", "%2B%2F8%3D", "-_8"]) {
    expect((await http.get(`/v1/kv?keyBase64=${key}`)).json).toMatchObject({ keyBase64: "+/8=", valueBase64: "/g==" });
  }
  const txn = JSON.stringify({
    compare: [{ keyBase64: "+/8=", valueBase64: "/g==" }],
    success: [{ putBase64: "+/8=", value: "text" }],
    failure: [{ get: { prefixBase64: "+w==" } }],
  });
  expect((await http.post("/v1/kv/txn", txn)).json.succeeded).toBe(true);
  expect((await http.post("/v1/kv/txn", txn)).json).toMatchObject({
    succeeded: false,
    results: [{ items: [{ keyBase64: "+/8=", value: "text" }] }],
  });
});

test("a range is read in pages at one revision", async () => {
  const { http } = await served();
  for (const key of ["p/1", "p/2", "p/3", "q"]) await http.put(`/v1/kv?key=${key}`, key);
  const first = (await http.get("/v1/kv/range?prefix=p/&limit=2")).json;
  expect((await http.delete("/v1/kv?prefix=p/")).json.deleted).toBe(3);
  const rest = (await http.get(`/v1/kv/range?prefix=p/&startBase64=${first.nextBase64}&revision=${first.revision}`))
    .json;
  expect([...first.items, ...rest.items].map(({ key }) => key)).toEqual(["p/1", "p/2", "p/3"]);
  expect(rest).not.toHaveProperty("nextBase64");
  expect((await http.get("/v1/kv/range")).json.items).toMatchObject([{ key: "q" }]);
});

test("an unclear request is refused, and deletes nothing", async () => {
  const { http } = await served();
  await http.put("/v1/kv?key=k", "v");
  const refusal = { status: 400, json: { code: "INVALID_ARGUMENT", outcome: "not-applied" } };
  for (const query of ["", "start=a&edn=b", "key=k&prefix=k", "key=k&key=l", "prefixBase64=!", "key=100%"]) {
    expect(await http.delete(`/v1/kv?${query}`), query).toMatchObject(refusal);
  }
  const deleting = (keys) => JSON.stringify({ success: [{ delete: keys }] });
  for (const body of ["", "[]", deleting({}), deleting([]), deleting({ prefixBase64: "!" }), deleting("\ud800")]) {
    expect(await http.post("/v1/kv/txn", body), body).toMatchObject(refusal);
  }
  const tooMany = JSON.stringify({ success: Array(129).fill({ delete: "k" }) });
  expect(await http.post("/v1/kv/txn", tooMany)).toMatchObject({ status: 422, json: { code: "LIMIT_EXCEEDED" } });
  expect((await http.get("/v1/kv?key=k")).status).toBe(200);
});

test("a watch resumes in the middle of a revision, and from before its first change", async () => {
  const { http, client } = await served();
  await client.kv.put("w/before", "v");
  const watch = await http.events("/v1/kv/watch?prefix=w/");
  const start = await watch.next("id");
  await client.kv.txn({ success: ["w/1", "x", "w/2"].map((put) => ({ put, value: "v" })) });
  await client.kv.delete("w/1");
  const events = await watch.take(3);
  expect(events.map(({ data }) => `${data.type} ${data.key}`)).toEqual(["put w/1", "put w/2", "delete w/1"]);
  for (const [seen, { id }] of [start, ...events.slice(0, 2)].entries()) {
    const resumed = await http.events("/v1/kv/watch?prefix=w/", { "last-event-id": id });
    expect(await resumed.take(3 - seen)).toEqual(events.slice(seen));
  }
  expect(await (await http.events("/v1/kv/watch?key=w/before&from=1")).take(1)).toMatchObject([{ id: "1.1" }]);
});

test("a lease is granted, renewed, and revoked with its keys", async () => {
  const { http } = await served();
  const { lease } = (await http.post("/v1/kv/lease?ttlMs=600000")).json;
  await http.put(`/v1/kv?key=k&lease=${lease}`, "v");
  expect((await http.post(`/v1/kv/lease/renew?lease=${lease}`)).status).toBe(200);
  expect((await http.get("/v1/kv?key=k")).json.lease).toBe(lease);
  await http.delete(`/v1/kv/lease?lease=${lease}`);
  expect((await http.get("/v1/kv?key=k")).status).toBe(404);
  expect(await http.post(`/v1/kv/lease/renew?lease=${lease}`)).toMatchObject({
    status: 404,
    json: { code: "LEASE_NOT_FOUND", outcome: "not-applied" },
  });
});

test("writes give what they replaced, and keep a value or a lease", async () => {
  const { http, client } = await served();
  const lease = await client.kv.grant(600_000);
  expect((await http.put("/v1/kv?key=k&previous=true", Buffer.from([255]))).json).toEqual({ revision: 1, index: 2 });
  await http.put(`/v1/kv?key=k&keepValue=true&lease=${lease}`);
  const { previous } = (await http.put("/v1/kv?key=k&keepLease=true&previous=true", "new")).json;
  expect(previous).toMatchObject({ valueBase64: "/w==", lease });
  for (const query of ["keepValue=true", "keepLease=true&lease=0", "previous=yes"]) {
    expect((await http.put(`/v1/kv?key=k&${query}`, "other")).status, query).toBe(400);
  }
  expect((await http.delete("/v1/kv?prefix=k&previous=true")).json.previous).toMatchObject([{ value: "new", lease }]);
  expect(await http.put("/v1/kv?key=k&keepValue=true")).toMatchObject({ status: 404, json: { code: "KEY_NOT_FOUND" } });
});

test("a range is counted, filtered and sorted, and a transaction with a read level adds no entry", async () => {
  const { http, client } = await served();
  for (const key of ["b", "c", "a"]) await client.kv.put(key, key);
  const range = async (query) => (await http.get(`/v1/kv/range?${query}`)).json;
  expect(await range("countOnly=true")).toMatchObject({ items: [], count: 3 });
  expect(await range("count=true&keysOnly=true&minModRevision=2&maxCreateRevision=2")).toMatchObject({
    items: [{ key: "c", value: "" }],
    count: 3,
  });
  expect(await range("sortBy=modRevision&order=descending&limit=2")).toMatchObject({
    items: [{ key: "a" }, { key: "c" }],
    more: true,
  });
  expect((await range("sortBy=size")).code).toBe("INVALID_ARGUMENT");

  const nested = { txn: { compare: [{ key: { prefix: "" }, version: 1 }], success: [{ get: "a" }] } };
  for (const level of ["consistency=linearizable", "atLeast=3"]) {
    expect((await http.post(`/v1/kv/txn?${level}`, JSON.stringify({ success: [nested] }))).json).toMatchObject({
      results: [{ succeeded: true, results: [{ items: [{ value: "a" }] }] }],
    });
  }
  expect((await http.post("/v1/kv/txn?consistency=local", '{"success":[{"delete":"a"}]}')).status).toBe(400);
  expect(await client.append("next")).toEqual({ index: 4 });
});

test("a lease is found by its id or its alias, with pages of its keys, and leases are listed", async () => {
  const { http, client } = await served();
  const alias = "-9223372036854775808";
  const grant = () => http.post(`/v1/kv/lease?ttlMs=600000&alias=${alias}`);
  const { lease } = (await grant()).json;
  expect(await grant()).toMatchObject({ status: 409, json: { code: "LEASE_EXISTS" } });
  for (const key of ["a", Buffer.from([255])]) await client.kv.put(key, "", { lease });
  const status = { id: lease, alias, ttlMs: 600_000, remainingMs: expect.any(Number), keyCount: 2 };
  expect((await http.get(`/v1/kv/lease?alias=${alias}`)).json).toEqual(status);
  expect((await http.get(`/v1/kv/lease?lease=${lease}&keys=true&from=b`)).json.keys).toEqual([{ keyBase64: "/w==" }]);
  for (const query of ["", "lease=1&alias=1", "alias=0", "alias=0x10", "alias=9223372036854775808", "lease=1&from=a"]) {
    expect((await http.get(`/v1/kv/lease?${query}`)).status, query).toBe(400);
  }
  expect((await http.get("/v1/kv/lease?lease=99")).json.code).toBe("LEASE_NOT_FOUND");

  const id = await client.kv.grant(600_000);
  const { items, next } = (await http.get("/v1/kv/leases?limit=1")).json;
  expect(items).toEqual([status]);
  expect((await http.get(`/v1/kv/leases?from=${next}`)).json).toEqual({ items: [expect.objectContaining({ id })] });
});

test("the store is compacted and given a quota, which the metrics show", async () => {
  const { http } = await served();
  const gauges = () => Promise.all(["bytes", "quota_bytes"].map((name) => http.metric(`mencius_store_${name}`)));
  await eventually(async () => expect(await gauges()).toEqual([0, 0]));
  for (const value of ["old", "new"]) await http.put("/v1/kv?key=k", value);
  expect((await http.post("/v1/kv/compact?revision=2")).status).toBe(200);
  expect(await http.post("/v1/kv/compact?revision=2")).toMatchObject({
    status: 409,
    json: { code: "ALREADY_COMPACTED" },
  });
  expect(await http.get("/v1/kv?key=k&revision=1")).toMatchObject({ status: 410, json: { earliest: 2 } });

  await http.put("/v1/kv/quota?bytes=5");
  expect((await http.get("/v1/kv/usage")).json).toEqual({ bytes: 4, quotaBytes: 5, compactedRevision: 2, revision: 2 });
  expect(await http.put("/v1/kv?key=l", "v")).toMatchObject({
    status: 507,
    json: { code: "QUOTA_EXCEEDED", outcome: "not-applied" },
  });
  await eventually(async () => expect(await gauges()).toEqual([4, 5]));
});
