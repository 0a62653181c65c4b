import { expect, onTestFinished, test } from "vitest";
import { prepareEmbedded } from "../support/embedded.js";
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
