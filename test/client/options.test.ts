import { expect, test } from "vitest";
import { connect, initNode } from "../../src/index.js";
import { embedded } from "../support/embedded.js";

test("every call refuses an option that it does not know, and does nothing", async () => {
  const cluster = await embedded([1]);
  const client = await cluster.connect("a1");
  const { kv, admin } = client;
  const node = { name: "a2", lan: "127.0.0.1:1", wan: "127.0.0.1:2", client: "127.0.0.1:3" };
  const calls = [
    (options) => connect({ endpoints: [cluster.member("a1").client], ...options }),
    (options) => initNode({ config: {}, node: "a1", data: "unused", ...options }),
    (options) => client.append("x", options),
    (options) => client.subscribe(options).next(),
    (options) => kv.watch("k", options).next(),
    (options) => client.status(options),
    (options) => client.transferSpeaker("a1", options),
    ...["put", "get", "delete", "lock"].map(
      (verb) => (options) => kv[verb](...(verb === "put" ? ["k", "v"] : ["k"]), options),
    ),
    (options) => kv.range({ prefix: "" }, options),
    (options) => kv.scan({ prefix: "" }, options).next(),
    (options) => kv.txn({}, options),
    ...["lease", "grant", "renew", "revoke"].map((verb) => (options) => kv[verb](1000, options)),
    ...["removeNode", "removeSite", "joined", "setCommit", "backup"].map(
      (verb) => (options) => admin[verb]("a", options),
    ),
    (options) => admin.addNode(node, options),
    (options) => admin.replaceNode("a1", node, options),
    (options) => admin.addSite({ name: "b", nodes: [node] }, options),
    (options) => admin.evictSites(["b"], { acceptLoss: true, ...options }),
  ];
  for (const call of calls) {
    await expect(call({ timeout: 5 }), `${call}`).rejects.toMatchObject({
      code: "INVALID_ARGUMENT",
      message: expect.stringContaining('has no field "timeout"'),
    });
  }
  await expect(client.append("x", { topic: "orders" })).rejects.toThrow("use signal, timeoutMs, ack, topics");
  expect(await client.append("x", { topic: undefined })).toEqual({ index: 1 });
  await expect(client.subscribe(null).next()).rejects.toThrow("must be an object");
  await kv.put("k", "v", { lease: null });
  expect(await kv.get("k")).toMatchObject({ lease: 0 });
});

test("a node that is alone in its site names no deputy", async () => {
  expect((await embedded([1], { wan: { speakers: 2 } })).node("a1").status().deputy).toBe("");
});
