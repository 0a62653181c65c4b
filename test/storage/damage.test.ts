import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import {
  appendFileSync,
  chmodSync,
  cpSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { ClassicLevel } from "classic-level";
import { expect, onTestFinished, test, vi } from "vitest";
import { CLI } from "../../src/dev/local-node.js";
import { initNode } from "../../src/index.js";
import { LevelDisk } from "../../src/storage/level.js";
import { serialKey, serialOf } from "../../src/storage/leveldb/serial.js";
import { checksumsOf, filesIn, flipBit } from "../support/damage.js";
import { embedded, prepareEmbedded, texts } from "../support/embedded.js";
import { launch } from "../support/processes.js";
import { scratch } from "../support/scratch.js";
import { smallDisk } from "../support/small-disk.js";
import { eventually } from "../support/wait.js";

const DAMAGED = { code: "DATA_DAMAGED", message: expect.stringMatching(/is damaged: .+--rebuild.+restore a backup$/) };

/** A stopped node with tables and logs of several blocks in both databases. */
async function written() {
  const cluster = await embedded([1]);
  const entries = [];
  const pairs = {};
  for (let run = 0; run < 2; run++) {
    if (run > 0) await cluster.start("a1");
    const { client } = cluster.node("a1");
    for (let count = 0; count < 15; count++) {
      const [key, text] = [`key-${run}-${count}`, randomBytes(1200).toString("hex")];
      await client.append(text, { topics: ["t"] });
      await client.kv.put(key, text);
      entries.push(text);
      pairs[key] = text;
    }
    await cluster.stop("a1");
  }
  const { data } = cluster.options("a1");
  const original = join(scratch(), "original");
  cpSync(data, original, { recursive: true });

  /** Harms a fresh copy and starts on it. The node must be whole, or refuse twice and leave the damage as it is. */
  async function after(harm: () => unknown): Promise<"whole" | "refused"> {
    rmSync(data, { recursive: true });
    cpSync(original, data, { recursive: true });
    await harm();
    const before = checksumsOf(data);
    const refusal = await cluster.start("a1").catch((error) => error);
    if (refusal) {
      expect(refusal).toMatchObject(DAMAGED);
      await expect(cluster.start("a1")).rejects.toMatchObject({ message: refusal.message });
      const [, database] = refusal.message.match(/is damaged: (log|state)\//);
      const part = (files: object) => Object.entries(files).filter(([name]) => name.startsWith(database));
      expect(part(checksumsOf(data))).toEqual(part(before));
      return "refused";
    }
    const { client } = cluster.node("a1");
    const found = {};
    for await (const { key, value } of client.kv.scan({ prefix: "" })) found[`${key}`] = `${value}`;
    expect(found).toEqual(pairs);
    expect(await texts(client.subscribe({ topic: "t", follow: false }))).toEqual(entries);
    await cluster.stop("a1");
    return "whole";
  }

  function files(pattern: RegExp) {
    const names = filesIn(original, pattern);
    expect(names).not.toEqual([]);
    return names.map((name) => ({ path: join(data, name), size: statSync(join(original, name)).size }));
  }
  return { cluster, data, after, files };
}

/** Offsets from the first byte to the last. */
function spread(size: number, count: number): number[] {
  return Array.from({ length: count }, (_, step) => Math.floor(((size - 1) * step) / (count - 1)));
}

test.each([
  ["a log", /\.log$/],
  ["a table", /\.ldb$/],
  ["a manifest", /MANIFEST/],
  ["CURRENT", /CURRENT/],
])("%s with a flipped bit, cut short or deleted is refused", async (_, pattern) => {
  const { after, files } = await written();
  for (const { path, size } of files(pattern)) {
    for (const offset of spread(size, 6)) expect(await after(() => flipBit(path, offset))).toBe("refused");
    for (const length of spread(size, 3)) expect(await after(() => truncateSync(path, length))).toBe("refused");
    expect(await after(() => rmSync(path))).toBe("refused");
  }
});

test("a missing or emptied folder is damage, and init does not paper over it", async () => {
  const { cluster, data, after } = await written();
  for (const folder of [join(data, "log"), join(data, "state")]) {
    const remove = (names: string[]) =>
      names.map((name) => rmSync(join(folder, name), { recursive: true, force: true }));
    expect(await after(() => rmSync(folder, { recursive: true }))).toBe("refused");
    expect(await after(() => remove([...filesIn(folder, /./), `../${folder.split("/").at(-1)}.witness`]))).toBe(
      "refused",
    );
  }
  await after(() => rmSync(join(data, "log", "CURRENT")));
  const before = checksumsOf(data);
  await expect(initNode(cluster.options("a1"))).rejects.toMatchObject(DAMAGED);
  expect(checksumsOf(data)).toEqual(before);
});

test("a write dropped from the middle of a log is noticed without the witness", async () => {
  const { after, files } = await written();
  for (const { path } of files(/\.log$/)) {
    const harm = () => [flipBit(path, 100), files(/witness/).map((witness) => rmSync(witness.path))];
    expect(await after(harm)).toBe("refused");
  }
});

test("a hole in a manifest is damage, though LevelDB would skip the zeros", async () => {
  const { after, files } = await written();
  const [{ path, size }] = files(/MANIFEST/);
  const harm = () => appendFileSync(path, Buffer.concat([Buffer.alloc(32_768 - size), readFileSync(path)]));
  expect(await after(harm)).toBe("refused");
});

test("what a power cut leaves behind is not damage", async () => {
  const { data, after, files } = await written();
  const each = (pattern: RegExp, harm: (path: string) => void) => () => files(pattern).map(({ path }) => harm(path));
  const appendable = /\.log$|MANIFEST/;
  const [table] = files(/\.ldb$/);
  const leftovers = {
    "half a record": each(appendable, (path) => appendFileSync(path, readFileSync(path).subarray(0, 20))),
    zeros: each(appendable, (path) => appendFileSync(path, Buffer.alloc(5000))),
    "a header without its body": each(appendable, (path) =>
      appendFileSync(path, Buffer.concat([readFileSync(path).subarray(0, 7), Buffer.alloc(40_000)])),
    ),
    "half a table": () => writeFileSync(join(data, "log", "000099.ldb"), readFileSync(table.path).subarray(0, 200)),
    "an empty new log": () => writeFileSync(join(data, "log", "000099.log"), ""),
    "no witness": each(/witness/, (path) => rmSync(path)),
    "an empty witness": each(/witness/, (path) => truncateSync(path)),
    "a torn witness": each(/witness/, (path) => flipBit(path, 9)),
  };
  for (const [name, leave] of Object.entries(leftovers)) expect(await after(leave), name).toBe("whole");
});

test("a last write that was torn before it was acknowledged is dropped", async () => {
  const folder = join(scratch(), "db");
  const put = (disk, key) => disk.write([{ key: Buffer.from(key), value: randomBytes(100_000) }]);
  const disk = await LevelDisk.open(folder, true);
  await put(disk, "acknowledged");
  const witness = readFileSync(`${folder}.witness`);
  await put(disk, "torn");
  await disk.close();
  writeFileSync(`${folder}.witness`, witness);
  // Pages land in any order, so the end of the write may be there without its middle.
  flipBit(join(folder, filesIn(folder, /\.log$/)[0]), 150_000);

  const reopened = await LevelDisk.open(folder, false);
  expect(["acknowledged", "torn"].filter((key) => reopened.getSync(Buffer.from(key)))).toEqual(["acknowledged"]);
  await reopened.close();
});

test("concurrent writes, clears and compactions leave a database that opens, with its serials hidden", async () => {
  const folder = join(scratch(), "db");
  const key = (number: number) => Buffer.from([1 + number]);
  for (let run = 0; run < 3; run++) {
    const disk = await LevelDisk.open(folder, true);
    const writes = Array.from({ length: 40 }, (_, at) => disk.write([{ key: key(at), value: randomBytes(200_000) }]));
    await Promise.all([...writes, disk.clear({ from: Buffer.alloc(1), to: key(20) })]);
    await disk.clear({ from: Buffer.alloc(1), to: key(39) });
    const found = [];
    for await (const [name] of disk.scan(Buffer.alloc(1), Buffer.from([255]))) found.push(name);
    expect(found).toEqual([key(39)]);
    await disk.close();
  }
});

test("serials keep their order beyond 32 bits", () => {
  const serials = [2 ** 53 - 1, 2 ** 32, 2 ** 32 - 1, 2 ** 31, 1];
  expect(serials.map(serialKey).sort(Buffer.compare).map(serialOf)).toEqual(serials);
});

test.each(["write", "clear"])("after a failed %s no write is acknowledged", async (method) => {
  const disk = await LevelDisk.open(join(scratch(), "db"), true);
  const key = Buffer.from("k");
  const write = () => disk.write([{ key, value: Buffer.alloc(5000) }]);
  await write();
  const failing = vi.spyOn(ClassicLevel.prototype, "_batch").mockRejectedValueOnce(new Error("torn"));
  await expect(method === "write" ? write() : disk.clear({ from: key, to: Buffer.from("l") })).rejects.toThrow("torn");
  failing.mockRestore();
  await expect(write()).rejects.toThrow("torn");
  await disk.close();
});

test("the scrub stops a running node, whose directory is locked rather than damaged until then", async () => {
  const { cluster, data } = await written();
  await cluster.start("a1");
  const { stopped } = cluster.node("a1");
  for (const name of filesIn(data, /^log.*\.ldb$/)) flipBit(join(data, name), 50);
  await expect(cluster.start("a1")).rejects.toMatchObject({ code: "DATA_LOCKED" });
  await expect(stopped).rejects.toMatchObject(DAMAGED);
  await expect(cluster.start("a1")).rejects.toMatchObject(DAMAGED);
});

test("the scrub passes over a table that a compaction has deleted", async () => {
  const folder = join(scratch(), "db");
  const listing = vi.spyOn(ClassicLevel.prototype, "getProperty").mockReturnValueOnce(" 99:1000['a' .. 'b']\n");
  onTestFinished(() => listing.mockRestore());
  const disk = await LevelDisk.open(folder, true);
  const scrubbed = disk.scrub();
  await eventually(() => expect(listing).toHaveBeenCalledTimes(2));
  await disk.close();
  await scrubbed;
});

test("a full disk stops the node, and freeing space is enough", async ({ skip }) => {
  const disk = await smallDisk("3m");
  if (!disk) return skip("this user may not mount a tmpfs");
  const cluster = await prepareEmbedded([1]);
  const [config, data, ballast] = [join(scratch(), "config.json"), join(disk, "a1"), join(disk, "ballast")];
  writeFileSync(config, JSON.stringify(cluster.config));
  cpSync(cluster.options("a1").data, data, { recursive: true });
  writeFileSync(ballast, Buffer.alloc(2_700_000));
  const serve = () => launch([CLI, "serve", "--config", config, "--node", "a1", "--data", data]);

  const { done } = serve();
  const client = await cluster.connect("a1");
  const acknowledged = [];
  let full = false;
  const writing = (async () => {
    while (!full) {
      const text = randomBytes(5000).toString("hex");
      await client.append(text);
      acknowledged.push(text);
    }
  })();
  const { status, stderr } = await done;
  full = true;
  expect(status).not.toBe(0);
  expect(stderr).toMatch(/No space left.+free some space and start the node again/);
  expect(acknowledged.length).toBeGreaterThan(5);

  rmSync(ballast);
  serve();
  await writing;
  expect(await texts(client.subscribe({ follow: false }))).toEqual(acknowledged);
});

test("an unreadable directory or file is a matter of permissions, not damage", async ({ skip }) => {
  // Permissions bind root only once it has given up its capabilities.
  const prefix = process.getuid() === 0 ? ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] : ["env"];
  const run = (...args: string[]) =>
    spawnSync(prefix[0], [...prefix.slice(1), ...args], { encoding: "utf8", timeout: 30_000 });
  if (run("true").status !== 0) return skip("root cannot drop its capabilities here");
  const { cluster, data, files } = await written();
  const config = join(scratch(), "config.json");
  writeFileSync(config, JSON.stringify(cluster.config));
  const before = checksumsOf(data);
  // LevelDB by itself would skip a log that it cannot read, and then delete it.
  for (const path of [data, files(/\.log$/)[0].path]) {
    const { mode } = statSync(path);
    chmodSync(path, 0);
    const { stderr } = run(process.execPath, CLI, "serve", "--config", config, "--node", "a1", "--data", data);
    chmodSync(path, mode);
    expect(stderr).toMatch(/permission denied.+give the node's user permission/);
  }
  expect(checksumsOf(data)).toEqual(before);
});
