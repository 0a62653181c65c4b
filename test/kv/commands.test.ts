import { expect, test } from "vitest";
import { CLI } from "../../src/dev/local-node.js";
import { embedded } from "../support/embedded.js";
import { launch, mencius } from "../support/processes.js";
import { eventually } from "../support/wait.js";

test("mencius kv puts, gets, deletes, transacts, watches, leases and locks", async () => {
  const env = { MENCIUS_ENDPOINTS: (await embedded([1])).member("a1").client };
  const kv = async (line: string, input = "") => (await mencius(["kv", ...line.split(" ")], { env, input })).stdout;
  const watch = launch([CLI, "kv", "watch", "a", "--prefix", "--from", "1"], env);

  expect([await kv("put a1 one"), await kv("put a2", "two\nlines")]).toEqual(["1\n", "2\n"]);
  expect(await kv("get a --prefix")).toBe("a1\tone\na2\ttwo\nlines\n");
  const txn = { compare: [{ key: "a1", value: "one" }], success: [{ get: "a1" }, { delete: "a1" }] };
  expect(JSON.parse(await kv("txn", JSON.stringify(txn)))).toMatchObject({
    results: [{ items: [{ value: "one" }] }, { deleted: 1 }],
  });
  expect(await mencius(["kv", "get", "a1"], { env })).toMatchObject({
    status: 1,
    stderr: 'mencius: There is no key "a1" (NOT_FOUND)\n',
  });
  expect(JSON.parse(await kv("get a1 --revision 1 --local --json"))).toMatchObject({
    key: "a1",
    value: "one",
    version: 1,
  });
  await eventually(() => expect(watch.stdout()).toBe("1\tput\ta1\tone\n2\tput\ta2\ttwo\nlines\n3\tdelete\ta1\t\n"));

  const lease = (await kv("lease grant 5m")).trim();
  await kv(`put a3 x --lease ${lease}`);
  await kv(`lease revoke ${lease}`);
  expect(await kv("delete a --prefix")).toBe("1\n");
  const script = "console.log(process.env.MENCIUS_LOCK_TOKEN); process.exit(3)";
  expect(await mencius(["kv", "lock", "l", "--", process.execPath, "-e", script], { env })).toMatchObject({
    status: 3,
    stdout: "7\n",
  });

  await mencius(["append", "x", "--topic", "t", "--topic", "u"], { env });
  expect((await mencius(["tail", "--topic", "u"], { env })).stdout).toBe("1\ta\tx\n");
  expect((await mencius(["tail", "--raw"], { env })).stdout).toBe("x\n");
  expect((await mencius(["tail"], { env })).stdout).toMatch(/^1\ta\t\(a write to the key-value store\)\n2\t/);

  const binary = { success: [{ putBase64: "/w==", value: "v" }, { getBase64: "/w==" }] };
  expect(JSON.parse(await kv("txn", JSON.stringify(binary))).results[1].items).toMatchObject([{ keyBase64: "/w==" }]);
  expect((await mencius(["kv", "put", "", "x"], { env })).status).toBe(2);
});
