import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ClassicLevel } from "classic-level";
import { expect, test, vi } from "vitest";
import { initNode, startNode } from "../../src/index.js";
import { keys } from "../../src/storage/layout.js";
import { LevelDisk } from "../../src/storage/level.js";
import { embedded, texts } from "../support/embedded.js";
import { scratch } from "../support/scratch.js";
import { eventually } from "../support/wait.js";

const refusal = (code, text) => ({ name: "NodeError", code, message: expect.stringContaining(text) });

async function tamper(data: string, key: Buffer, offset: number) {
  const db = new ClassicLevel(join(data, "log"), { keyEncoding: "buffer", valueEncoding: "buffer" });
  const value = await db.get(key);
  value[offset]++;
  await db.put(key, value);
  await db.close();
}

test("each wrong start names its cause, and the data is whole afterwards", async () => {
  const cluster = await embedded([1, 1]);
  const client = await cluster.connect("a1");
  await client.append("kept");
  const options = cluster.options("a1");
  const other = { ...options, data: scratch() };

  await expect(startNode(options)).rejects.toMatchObject(refusal("DATA_LOCKED", "another node is running"));
  const alone = { ...cluster.config, sites: cluster.config.sites.slice(0, 1) };
  await expect(startNode({ ...other, config: alone })).rejects.toMatchObject(refusal("DATA_MISSING", "mencius init"));
  await initNode(other);
  await expect(startNode(other)).rejects.toMatchObject(refusal("ADDRESS_IN_USE", `${cluster.member("a1").lan} (lan)`));

  await cluster.stop("a1");
  const start = (changes) => startNode({ ...options, config: { ...cluster.config, ...changes } });
  await expect(initNode(options)).rejects.toMatchObject(refusal("DATA_EXISTS", "already holds"));
  await expect(startNode({ ...options, node: "b1" })).rejects.toMatchObject(refusal("DATA_FOREIGN", "node a1, not b1"));
  await expect(start({ cluster: "shop" })).rejects.toMatchObject(refusal("DATA_FOREIGN", "cluster test, not shop"));
  await expect(start({ sites: [{ ...cluster.config.sites[0], name: "z" }] })).rejects.toMatchObject(
    refusal("DATA_FOREIGN", "site a, not z"),
  );
  await expect(startNode({ ...options, node: "z9" })).rejects.toThrow('No node is named "z9"; the nodes are a1, b1');
  writeFileSync(join(other.data, "file"), "");
  await expect(initNode({ ...options, data: join(other.data, "file") })).rejects.toMatchObject(
    refusal("DISK_FAILED", "file"),
  );

  await cluster.start("a1");
  expect(await client.append("more")).toEqual({ index: 2 });
  expect(await texts(client.subscribe({ follow: false }))).toEqual(["kept", "more"]);
});

test.each([
  ["DATA_TOO_NEW", "newer release (format version 2", keys.identity, 0],
  ["DATA_DAMAGED", "wrong checksum", keys.votes, 6],
])("a directory is refused with %s", async (code, text, key, offset) => {
  const cluster = await embedded([1]);
  await cluster.stop("a1");
  await tamper(cluster.options("a1").data, key, offset);
  await expect(cluster.start("a1")).rejects.toMatchObject(refusal(code, text));
});

test("the commit mode and the ranks come from the directory, whatever the file says later", async () => {
  const cluster = await embedded([1, 1]);
  await cluster.stop("b1");
  Object.assign(cluster.config, { wan: { commit: "origin" }, sites: cluster.config.sites.toReversed() });
  await cluster.start("b1");
  expect(await (await cluster.connect("b1")).append("x")).toEqual({ index: 1 });
  expect(cluster.node("b1").status().commit).toBe("majority");
});

test("a node founded on another charter is kept out, and then joins as a newcomer", async () => {
  const cluster = await embedded([1, 1, 1]);
  await cluster.stop("c1");
  const options = {
    ...cluster.options("c1"),
    config: { ...cluster.config, wan: { commit: "origin" } },
    data: scratch(),
  };
  await initNode(options);
  const stranger = await startNode(options);
  await eventually(() => expect(cluster.node("a1").status().droppedFrames).toBeGreaterThan(0));
  expect(await (await cluster.connect("a1")).append("x")).toEqual({ index: 1 });
  await eventually(() => expect(stranger.status()).toMatchObject({ commit: "majority", commitIndex: 1, ready: true }));
  expect(readdirSync(options.data)).toContain("set-aside-1");
  await stranger.stop();
});

test("every write asks LevelDB to sync", async () => {
  const disk = await LevelDisk.open(join(scratch(), "log"), true);
  const write = vi.fn(async () => {});
  const batch = vi
    .spyOn(ClassicLevel.prototype, "batch")
    .mockReturnValue({ _put() {}, _del() {}, _write: write, close() {} });
  const rawBatch = vi.spyOn(ClassicLevel.prototype, "_batch");
  const record = { key: Buffer.from("k"), value: Buffer.from("v") };
  await disk.write(Array(1000).fill(record));
  await disk.write([record]);
  expect([write.mock.calls, rawBatch.mock.lastCall[1]]).toEqual([[[{ sync: true }]], { sync: true }]);
  expect(disk.getSync(record.key)).toEqual(record.value);
  batch.mockRestore();
  rawBatch.mockRestore();
  await disk.close();
  await expect(disk.write([record])).rejects.toThrow("closed");
});

test("a write error stops the node with the cause, and nothing is acknowledged", async () => {
  const cluster = await embedded([1]);
  const client = await cluster.connect("a1");
  await client.append("before");
  const write = vi.spyOn(LevelDisk.prototype, "write").mockRejectedValue(new Error("No space left on device"));
  await expect(client.append("lost", { timeoutMs: 500 })).rejects.toThrow("Timed out");
  await expect(cluster.node("a1").stopped).rejects.toMatchObject(refusal("DISK_FAILED", "No space left"));
  write.mockRestore();
  await cluster.start("a1");
  expect(await client.append("after")).toEqual({ index: 2 });
});
