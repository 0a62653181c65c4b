import { expect, onTestFinished, test } from "vitest";
import { httpAt } from "../http/support.js";
import { prepareEmbedded } from "../support/embedded.js";
import { wipe } from "../support/founders.js";
import { FIRST_RELEASE, release } from "./release.js";

test("at a node of the first release, its calls work and newer ones name the node to upgrade", async () => {
  const old = await release(FIRST_RELEASE);
  const cluster = await prepareEmbedded([1]);
  const options = cluster.options("a1");
  options.data += "-old";
  await old.initNode(options);
  const node = await old.startNode(options);
  onTestFinished(() => node.stop());
  const { kv } = await cluster.connect("a1");

  await kv.put("a", "1");
  const swap = { compare: [{ key: "a", version: 1 }], success: [{ put: "b", value: "2" }, { get: { prefix: "" } }] };
  expect((await kv.txn(swap)).results[1].items).toHaveLength(2);
  expect((await kv.range({ prefix: "" }, { revision: 1, sortBy: "key" })).items).toHaveLength(1);

  const refusal = { code: "UPGRADE_NEEDED", message: expect.stringContaining("upgrade and start a1") };
  await expect(kv.put("a", "2", { previous: true })).rejects.toMatchObject(refusal);
  await expect(kv.txn({ success: [{ txn: swap }] })).rejects.toMatchObject(refusal);
  await expect(kv.count({ prefix: "" })).rejects.toMatchObject(refusal);
  expect(await kv.delete({ prefix: "" })).toMatchObject({ deleted: 2, revision: 3 });
});

test("while a node of the first release remains, newer routes name it and the others work", async () => {
  const old = await release(FIRST_RELEASE);
  const cluster = await prepareEmbedded([2], { http: true });
  for (const name of cluster.names) {
    wipe(cluster.options(name));
    await old.initNode(cluster.options(name));
  }
  const node = await old.startNode(cluster.options("a2"));
  onTestFinished(() => node.stop());
  await cluster.start("a1");
  const http = httpAt(cluster.member("a1").http);

  expect((await http.put("/v1/kv?key=a", "1")).status).toBe(200);
  const { lease } = (await http.post("/v1/kv/lease?ttlMs=60000")).json;
  expect((await http.get(`/v1/kv/lease?lease=${lease}`)).json).toMatchObject({ id: lease, keyCount: 0 });
  const refusal = { code: "UPGRADE_NEEDED", message: expect.stringContaining("a2"), outcome: "not-applied" };
  for (const [method, path] of [
    ["PUT", "/v1/kv?key=a&previous=true"],
    ["PUT", "/v1/kv/quota?bytes=1"],
    ["POST", "/v1/kv/compact?revision=1"],
    ["POST", "/v1/kv/lease?ttlMs=60000&alias=42"],
    ["POST", `/v1/kv/lock/join?name=job&lease=${lease}`],
  ]) {
    expect((await http.call(method)(path)).json, path).toMatchObject(refusal);
  }
  expect((await http.get("/v1/kv?key=a")).json).toMatchObject({ value: "1", modRevision: 1 });
});
