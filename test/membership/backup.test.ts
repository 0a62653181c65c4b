import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { restoreNode, startNode } from "../../src/index.js";
import { embedded, prepareEmbedded, texts } from "../support/embedded.js";
import { wipe } from "../support/founders.js";
import { operatorAt } from "../support/operator.js";
import { mencius } from "../support/processes.js";
import { scratch } from "../support/scratch.js";
import { eventually } from "../support/wait.js";

function withCounter() {
  let count = 0;
  const counter = {
    apply: () => String(++count),
    query: () => String(count),
    snapshot: () => String(count),
    restore(snapshot: Uint8Array) {
      count = Number(Buffer.from(snapshot).toString());
    },
  };
  return { machines: { counter } };
}

async function entriesOf(client, options = {}) {
  const entries = [];
  for await (const entry of client.subscribe({ from: 1, follow: false, ...options })) entries.push(entry);
  return entries;
}

test("a backup taken under load founds another topology with the same indexes, keys, topics and state", async () => {
  const old = await embedded([1, 1, 1], {}, withCounter);
  const client = await old.connect("c1");
  await client.kv.put("k", "v");
  await client.submit("counter", "");
  const { index: acknowledged } = await client.append("first", { topics: ["t"] });
  const folder = scratch();
  const file = join(folder, "backup");
  let isLoaded = true;
  const writing = (async () => {
    for (; isLoaded; await sleep(10))
      await Promise.all([client.append("more", { topics: ["t"] }), client.submit("counter", "")]);
  })();
  await operatorAt({ endpoint: old.member("a1").client })
    .does("backup", file)
    .finally(() => {
      isLoaded = false;
    });
  await writing;

  const fresh = await prepareEmbedded([2, 1], {}, withCounter);
  const config = join(folder, "cluster.json");
  writeFileSync(config, JSON.stringify(fresh.config));
  for (const name of fresh.names) wipe(fresh.options(name));
  const { index } = await restoreNode({ ...fresh.options("a1"), backup: file });
  await restoreNode({ ...fresh.options("a2"), backup: file });
  const { stdout } = await mencius([
    "restore",
    file,
    "--config",
    config,
    "--node",
    "b1",
    "--data",
    fresh.options("b1").data,
  ]);
  expect(stdout).toContain(`at index ${index}\n`);
  expect(index).toBeGreaterThanOrEqual(acknowledged);
  await fresh.start(...fresh.names);

  const restored = await fresh.connect("b1");
  const kept = (entries) => entries.filter((entry) => entry.index <= index);
  const stream = kept(await entriesOf(client));
  expect(await restored.kv.get("k")).toEqual(await client.kv.get("k"));
  expect(await entriesOf(restored)).toEqual(stream);
  expect(await entriesOf(restored, { topic: "t" })).toEqual(kept(await entriesOf(client, { topic: "t" })));
  const counted = stream.filter(({ machine }) => machine === "counter").length;
  expect(await restored.append("new")).toEqual({ index: index + 1 });
  expect(Buffer.from((await restored.submit("counter", "")).data).toString()).toBe(`${counted + 1}`);
  await operatorAt({ endpoint: fresh.member("a1").client }).does("verify");
});

test("a local backup needs no quorum, and the cluster that it founds takes no frame of the old one", async () => {
  const cluster = await embedded([3]);
  const file = join(scratch(), "backup");
  await cluster.node("a1").client.append("kept");
  await cluster.stop("a2", "a3");
  const { does, fails } = operatorAt({ endpoint: cluster.member("a1").client });
  expect(await does("backup", file, "--local")).toContain("entries 1 to 1");
  await fails(1, "exists; choose a new name", "backup", file, "--local");
  await cluster.stop("a1");

  await expect(restoreNode({ ...cluster.options("a1"), backup: file })).rejects.toMatchObject({ code: "DATA_EXISTS" });
  for (const name of ["a2", "a3"]) {
    wipe(cluster.options(name));
    await restoreNode({ ...cluster.options(name), backup: file });
  }
  await cluster.start(...cluster.names);
  const { client } = cluster.node("a2");
  await client.append("new");
  expect(await texts(client.subscribe({ follow: false }))).toEqual(["kept", "new"]);
  await eventually(() => expect(cluster.node("a1").status().droppedFrames).toBeGreaterThan(0));
  expect(cluster.node("a1").status()).toMatchObject({ ready: false, commitIndex: 1 });
});

test("a backup that is damaged, cut or no backup at all is refused, and nothing is written", async () => {
  const cluster = await embedded([1]);
  const { client } = cluster.node("a1");
  const backup = join(scratch(), "backup");
  const data = join(dirname(backup), "data");
  await client.append("x");
  await expect(client.admin.backup(join(data, "backup"))).rejects.toMatchObject({ code: "BACKUP_FAILED" });
  await client.admin.backup(backup);
  expect(readdirSync(dirname(backup))).toEqual(["backup"]);

  const whole = readFileSync(backup);
  const spoiled = [Buffer.concat([whole, Buffer.from("\n")]), Buffer.from(whole.toString())];
  for (let offset = 0; offset < whole.length; offset += 7) {
    spoiled.push(whole.subarray(0, offset), whole.with(offset, whole[offset] ^ (1 << (offset % 8))));
  }
  for (const bytes of spoiled) {
    writeFileSync(backup, bytes);
    await expect(restoreNode({ ...cluster.options("a1"), data, backup })).rejects.toMatchObject({
      code: "BACKUP_UNUSABLE",
    });
  }
  expect(existsSync(data)).toBe(false);
});

test("a backup names the machines that it cannot restore", async () => {
  const cluster = await embedded([1], { retention: { bytes: "64KiB" } }, withCounter);
  await cluster.node("a1").client.submit("counter", "");
  await cluster.stop("a1");
  const node = await startNode({ ...cluster.options("a1"), machines: {} });
  onTestFinished(() => node.stop());
  const folder = scratch();
  expect((await node.client.admin.backup(join(folder, "early"))).lacks).toEqual([]);
  await eventually(async () => {
    await node.client.append(Buffer.alloc(100_000));
    expect(node.status().firstIndex).toBeGreaterThan(3);
  });
  expect((await node.client.admin.backup(join(folder, "late"))).lacks).toEqual(["counter"]);
  const { stderr, status } = await mencius([
    "backup",
    join(folder, "file"),
    "--endpoints",
    cluster.member("a1").client,
  ]);
  expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringContaining("lacks the state of counter") });
});

test("a client of the old cluster is refused by the restored one", async () => {
  const cluster = await embedded([1]);
  const client = await cluster.connect("a1");
  const backup = join(scratch(), "backup");
  await client.append("kept");
  await client.admin.backup(backup);
  await client.append("lost");
  await cluster.stop("a1");
  wipe(cluster.options("a1"));
  await restoreNode({ ...cluster.options("a1"), backup });
  await cluster.start("a1");
  await cluster.node("a1").client.append("new");
  await expect(texts(client.subscribe({ from: 3 }), 1)).rejects.toMatchObject({ code: "CLUSTER_REPLACED" });
  await expect(client.append("stray")).rejects.toThrow("Another cluster");
  expect(await texts((await cluster.connect("a1")).subscribe({ follow: false }))).toEqual(["kept", "new"]);
});
