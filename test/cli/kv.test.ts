import { expect, test } from "vitest";
import { CLI } from "../../src/dev/local-node.js";
import { embedded } from "../support/embedded.js";
import { launch, mencius } from "../support/processes.js";
import { eventually } from "../support/wait.js";

async function store() {
  const cluster = await embedded([1]);
  const { client } = cluster.node("a1");
  const env = { MENCIUS_ENDPOINTS: cluster.member("a1").client };
  const run = async (words: string) => {
    const { status, stdout, stderr } = await mencius(["kv", ...words.split(" ")], { env });
    expect({ status, stderr }, words).toEqual({ status: 0, stderr: "" });
    return stdout;
  };
  return { client, kv: client.kv, env, run };
}

test("writes and watches print previous values", async () => {
  const { kv, env, run } = await store();
  const lease = await kv.grant(600_000);
  await kv.put("k", "old");
  const watch = launch([CLI, "kv", "watch", "k", "--from", "1", "--previous", "--only", "put"], env);
  const kept = JSON.parse(await run(`put k --keep-value --lease ${lease} --previous --json`));
  expect(kept).toMatchObject({ revision: 2, previous: { value: "old", lease: 0 } });
  expect(await run("put k new --keep-lease --previous")).toBe("3\nold\n");
  expect((await kv.get("k")).lease).toBe(lease);
  expect(await run("delete k --prefix --previous")).toBe("1\nk\tnew\n");
  await kv.put("k", "again");
  const lines = "1\tput\tk\told\n2\tput\tk\told\told\n3\tput\tk\tnew\told\n5\tput\tk\tagain\n";
  await eventually(() => expect(watch.stdout()).toBe(lines));
});

test("get counts, filters and sorts, and the deepest transaction is served as a read", async () => {
  const { client, kv, run } = await store();
  for (const key of ["kb", "kc", "ka"]) await kv.put(key, "v");
  expect(await run("get k --prefix --count --revision 2")).toBe("2\n");
  expect(await run("get k --prefix --min-mod-revision 2 --limit 1")).toBe("ka\tv\n");
  expect(await run("get k --prefix --keys-only --sort-by createRevision --order descending")).toBe("ka\nkc\nkb\n");
  let txn = { success: [{ get: { prefix: "kb" } }] };
  for (let depth = 1; depth < 32; depth++) txn = { success: [{ txn }] };
  expect(await run(`txn --read-only ${JSON.stringify(txn)}`)).toContain('"key":"kb"');
  expect(await client.append("next")).toEqual({ index: 4 });
});

test("leases are shown and listed, and the store is compacted and limited", async () => {
  const { kv, run } = await store();
  const lease = Number(await run("lease grant 600s --alias -42"));
  for (const key of ["a", "b"]) await kv.put(key, "v", { lease });
  expect(await run("lease show --alias -42 --keys")).toMatch(/^1\t-42\t600000\t\d+\t2\na\nb\n$/);
  expect(JSON.parse(await run("lease list --json"))).toMatchObject({ id: lease, alias: "-42", keyCount: 2 });
  await run("compact 2");
  expect(await run("quota 1KiB")).toMatch(/Size +4 bytes\nQuota +1024 bytes\n/);
  expect(JSON.parse(await run("usage --json"))).toEqual({
    bytes: 4,
    quotaBytes: 1024,
    compactedRevision: 2,
    revision: 2,
  });
});

test.each([
  ["put k v --keep-value", "not both"],
  ["get k --sort-by value", "--sort-by needs --prefix"],
  ["get k --prefix --count --limit 1", "cannot be used with"],
  ["lease grant 5s --alias 0", "other than 0"],
])("kv %s is wrong usage", async (words, text) => {
  expect(await mencius(["kv", ...words.split(" ")])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(text),
  });
});
