import { expect, test } from "vitest";
import { eventually } from "../support/wait.js";
import { served } from "./support.js";

const NAME = encodeURIComponent("é");

async function join(http, kind: string, value = undefined) {
  const { lease } = (await http.post("/v1/kv/lease?ttlMs=600000")).json;
  const { token } = (await http.post(`/v1/kv/${kind}/join?name=${NAME}&lease=${lease}`, value)).json;
  return { lease, token, query: `name=${NAME}&token=${token}` };
}

test("a waiter keeps its place after a time-out and at another node, in one queue with the library", async () => {
  const { http, at, client } = await served([2]);
  const held = await client.kv.lock("é");
  const [first, second] = [await join(http, "lock"), await join(http, "lock")];
  for (const waitMs of [0, 50]) {
    expect(await http.get(`/v1/kv/lock/wait?${first.query}&waitMs=${waitMs}`)).toMatchObject({
      status: 409,
      json: { code: "LOCK_TIMEOUT" },
    });
  }
  const waits = [first, second].map(({ query }) => at("a2").get(`/v1/kv/lock/wait?${query}`));
  await held.release();
  expect((await waits[0]).json.token).toBe(first.token);
  await expect(client.kv.lock("é", { timeoutMs: 100 })).rejects.toMatchObject({ code: "LOCK_TIMEOUT" });
  expect((await http.get(`/v1/kv/lock/wait?${second.query}&waitMs=0`)).status).toBe(409);

  expect((await http.delete(`/v1/kv/lock?${first.query}`)).json.deleted).toBe(1);
  const { key, token } = (await waits[1]).json;
  expect((await client.kv.get(key)).createRevision).toBe(token);
  expect((await http.get(`/v1/kv/lock/wait?${first.query}`)).json.code).toBe("LEASE_NOT_FOUND");
});

test("a wait ends with its lease or its connection, and leaves no watch behind", async () => {
  const { http, client } = await served();
  await join(http, "lock");
  const { lease, query } = await join(http, "lock");
  const watches = (count) => eventually(async () => expect(await http.metric("mencius_subscriptions")).toBe(count));
  const { socket } = await http.socket();
  socket.write(`GET /v1/kv/lock/wait?${query} HTTP/1.1\r\nHost: localhost\r\n\r\n`);
  await watches(2);
  socket.destroy();
  await watches(0);

  const waiting = http.get(`/v1/kv/lock/wait?${query}`);
  await watches(2);
  await client.kv.revoke(lease);
  expect(await waiting).toMatchObject({ status: 404, json: { code: "LEASE_NOT_FOUND" } });
  await watches(0);
});

test("only the leader proclaims, and observers hear of each leader and value", async () => {
  const { http, client } = await served();
  const observe = (headers) => http.events(`/v1/kv/election/observe?name=${NAME}`, headers);
  const observer = await observe();
  const heard = async () => (await observer.take(1))[0];
  expect((await http.get(`/v1/kv/election?name=${NAME}`)).json.code).toBe("NOT_FOUND");
  const [first, second] = [await join(http, "election", "one"), await join(http, "election", Buffer.from([255]))];
  expect((await heard()).data).toMatchObject({ value: "one", token: first.token });

  const proclaim = ({ query }) => http.put(`/v1/kv/election?${query}`, "moved");
  const refusal = { status: 409, json: { code: "NOT_LEADER", outcome: "not-applied" } };
  expect(await proclaim(second)).toMatchObject(refusal);
  await proclaim(first);
  const { id, data } = await heard();
  expect(data).toEqual((await http.get(`/v1/kv/election?name=${NAME}`)).json);
  expect(`${(await client.kv.leader("é")).value}`).toBe("moved");
  expect((await http.get(`/v1/kv/election/wait?${first.query}&waitMs=0`)).status).toBe(200);

  const resumed = await observe({ "last-event-id": id });
  await http.delete(`/v1/kv/election?${first.query}`);
  expect(await proclaim(first)).toMatchObject(refusal);
  const next = await heard();
  expect(next.data).toMatchObject({ valueBase64: "/w==", token: second.token });
  expect(await resumed.take(1)).toEqual([next]);
});

test("a bad request joins no queue", async () => {
  const { http, client } = await served();
  const lease = await client.kv.grant(600_000);
  for (const query of ["name=l", `lease=${lease}`, `name=&lease=${lease}`, `name=${"n".repeat(4078)}&lease=${lease}`]) {
    expect((await http.post(`/v1/kv/lock/join?${query}`)).status, query.slice(0, 20)).toBe(400);
  }
  expect((await http.post("/v1/kv/lock/join?name=l&lease=99")).json.code).toBe("LEASE_NOT_FOUND");
  expect((await http.get("/v1/kv/election/observe?name=")).status).toBe(400);
  expect(await client.kv.count({ prefix: "" })).toBe(0);
});
