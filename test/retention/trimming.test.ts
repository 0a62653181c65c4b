import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { TrimmedError } from "../../src/index.js";
import { keys } from "../../src/storage/layout.js";
import { LevelDisk } from "../../src/storage/level.js";
import { embedded, texts } from "../support/embedded.js";
import { eventually } from "../support/wait.js";

const SMALL = { retention: { bytes: "64KiB" } };

/** Writes until the stream is trimmed past `index`. */
const outgrow = (client, index: number) =>
  eventually(async () => {
    await client.append(Buffer.alloc(20_000));
    expect((await client.status()).firstIndex).toBeGreaterThan(index);
  });

async function earliestOf(reading) {
  const error = await reading.catch((thrown) => thrown);
  expect(error).toBeInstanceOf(TrimmedError);
  expect(error.message).toContain(`the earliest left is ${error.earliest}`);
  return error.earliest;
}

test("each kind of read from a trimmed position names the earliest one left", async () => {
  const client = await (await embedded([1], SMALL)).connect("a1");
  const { kv } = client;
  await client.append("old", { topics: ["t"] });
  for (const value of ["1", "2", "3"]) await kv.put("k", value);
  await outgrow(client, 4);
  await client.append("new", { topics: ["t"] });
  await kv.put("k", "4");

  const first = await earliestOf(client.subscribe({ from: 1 }).next());
  expect(first).toBeGreaterThan(4);
  expect((await client.subscribe().next()).value.index).toBeGreaterThanOrEqual(first);
  expect(await earliestOf(client.subscribe({ topic: "t", from: 1 }).next())).toBe(2);
  expect(await texts(client.subscribe({ topic: "t", follow: false }))).toEqual(["new"]);
  await eventually(async () => expect(await earliestOf(kv.get("k", { revision: 1 }))).toBe(3));
  expect((await kv.get("k", { revision: 3 })).value.toString()).toBe("3");
  expect(await earliestOf(kv.watch("k", { from: 3 }).next())).toBe(4);
});

test("with a node dead, logs and past versions stay near the retention", async () => {
  const cluster = await embedded([3], SMALL);
  const client = await cluster.connect("a1");
  await cluster.stop("a3");
  let index = 0;
  for (let count = 0; count < 300; count++) ({ index } = await client.kv.put("k", Buffer.alloc(10_000)));
  await outgrow(client, index);

  let attempts = 0;
  await eventually(async () => {
    // For its first seconds a node takes its peers for alive, and keeps the site log for them.
    await sleep(2000 * attempts++);
    await client.kv.get("k");
    await cluster.stop("a1");
    const sizes = [];
    for (const name of ["log", "state"]) {
      const disk = await LevelDisk.open(`${cluster.options("a1").data}/${name}`, false);
      let bytes = 0;
      for await (const [, value] of disk.scan(Buffer.from("!"), keys.placed(2 ** 52))) bytes += value.length;
      sizes.push(bytes);
      await disk.close();
    }
    await cluster.start("a1");
    // 3 MB went through each of the two logs and the store.
    expect(sizes[0]).toBeLessThan(1_000_000);
    expect(sizes[1]).toBeLessThan(50_000);
  });
});
