import { createHash } from "node:crypto";
import { expect, test, vi } from "vitest";
import { appendOn, openChannel } from "../../src/client/client.js";
import { Connection } from "../../src/client/connection.js";
import { eventually } from "../support/wait.js";
import { served } from "./support.js";

const keyed = (key: string) => ({ "idempotency-key": key });

test("every write to the store runs once for its key, and each node gives the first answer", async () => {
  const { at, client } = await served([2]);
  const writes = [
    ["POST", "/v1/kv/lease?ttlMs=600000", 200],
    ["POST", "/v1/kv/lease/renew?lease=1", 200],
    ["PUT", "/v1/kv?key=k", 200, "v"],
    ["POST", "/v1/kv/txn", 200, '{"compare":[{"key":"t","version":0}],"success":[{"put":"t","value":""}]}'],
    ["DELETE", "/v1/kv?key=k", 200],
    ["DELETE", "/v1/kv/lease?lease=1", 200],
    ["PUT", "/v1/kv?key=k&lease=1", 404, "v"],
    ["POST", "/v1/kv/lease?ttlMs=600000&alias=5", 200],
    ["POST", "/v1/kv/lock/join?name=l&lease=8", 200],
    ["DELETE", "/v1/kv/lock?name=l&token=4", 200],
    ["POST", "/v1/kv/election/join?name=e&lease=8", 200, "v"],
    ["PUT", "/v1/kv/election?name=e&token=6", 200, "w"],
    ["DELETE", "/v1/kv/election?name=e&token=6", 200],
    ["PUT", "/v1/kv?key=t&previous=true", 200, "v"],
    ["POST", "/v1/kv/compact?revision=2", 200],
    ["PUT", "/v1/kv/quota?bytes=1000", 200],
  ];
  for (const [number, [method, target, status, body]] of writes.entries()) {
    const send = async (node) => {
      const { status, json } = await at(node).call(method)(target, body, keyed(`key ${number}`));
      return { status, json };
    };
    const [first, ...repeats] = [...(await Promise.all(["a1", "a1", "a2"].map(send))), await send("a2")];
    expect(first.status, target).toBe(status);
    expect(repeats, target).toEqual([first, first, first]);
  }
  expect(await client.append("next")).toEqual({ index: writes.length + 1 });
  expect((await at("a1").put("/v1/kv?key=k", "v", keyed(""))).status).toBe(400);
});

test("a key that is used for another write never gets the first one's result", async () => {
  const { http, client, cluster } = await served();
  expect((await http.post("/v1/stream", "entry", keyed("one"))).json).toEqual({ index: 1 });
  expect((await http.put("/v1/kv?key=k", "v", keyed("one"))).json).toEqual({ revision: 1, index: 2 });
  for (const [method, target, body] of [
    ["PUT", "/v1/kv?key=k", "w"],
    ["PUT", "/v1/kv?key=other", "v"],
    ["DELETE", "/v1/kv?key=k"],
    ["POST", "/v1/kv/lease?ttlMs=1000"],
  ]) {
    expect(await http.call(method)(target, body, keyed("one"))).toMatchObject({
      status: 422,
      json: { code: "IDEMPOTENCY_KEY_REUSED", outcome: "not-applied" },
    });
  }
  expect((await http.post("/v1/stream", "entry", keyed("one"))).json).toEqual({ index: 1 });
  expect(await client.append("next")).toEqual({ index: 3 });

  // Nodes of the first release give an append's key this name, so it must not change.
  const name = createHash("sha256").update("old").digest("base64url");
  const channel = await openChannel({ endpoints: [cluster.member("a1").client] });
  const line = vi.spyOn(Connection.prototype, "send");
  await appendOn(channel, "x", {}, "old").finally(() => channel.close());
  expect(line.mock.calls.flatMap(([{ requests = [] }]) => requests)[0].client).toBe(name);
});

test("a repeat keeps to its own time limit while the first call is open, and claims nothing", async () => {
  const { http, cluster } = await served([1, 1]);
  await cluster.stop("b1");
  const first = http.put("/v1/kv?key=k&timeoutMs=60000", "v", keyed("slow"));
  await eventually(() => expect(cluster.node("a1").status().backlogBytes).toBeGreaterThan(0));
  expect(await http.put("/v1/kv?key=k&timeoutMs=100", "v", keyed("slow"))).toMatchObject({
    status: 504,
    json: { outcome: "unknown" },
  });
  await cluster.start("b1");
  expect((await first).json).toEqual({ revision: 1, index: 1 });
});
