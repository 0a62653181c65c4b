import { cpSync, rmSync } from "node:fs";
import { expect, test } from "vitest";
import { embedded, texts } from "../support/embedded.js";
import { eventually } from "../support/wait.js";

test("a node on the directory of a cluster from the same file serves none of its data, and says why it stops", async () => {
  const [staging, production] = [await embedded([3]), await embedded([3])];
  for (const [cluster, value] of [
    [staging, "staging"],
    [production, "production"],
  ]) {
    const { index } = await cluster.node("a1").client.kv.put("k", value);
    await cluster.node("a3").client.kv.get("k", { consistency: { atLeast: index } });
    await cluster.stop("a3");
  }
  rmSync(production.options("a3").data, { recursive: true });
  cpSync(staging.options("a3").data, production.options("a3").data, { recursive: true });

  await production.start("a3");
  const { client, stopped } = production.node("a3");
  const reads = Promise.allSettled([
    client.kv.get("k", { consistency: "local" }),
    client.kv.get("k", { consistency: { atLeast: 1 } }),
    texts(client.subscribe({ follow: false })),
  ]);
  await expect(stopped).rejects.toMatchObject({ code: "DATA_FOREIGN", message: expect.stringMatching(/a1|a2/) });
  expect((await reads).map(({ status }) => status)).toEqual(["rejected", "rejected", "rejected"]);
  await eventually(() =>
    expect(
      production
        .node("a1")
        .status()
        .nodes.map(({ up }) => up),
    ).toEqual([true, true, false]),
  );
  expect(`${(await production.node("a2").client.kv.get("k")).value}`).toBe("production");
});
