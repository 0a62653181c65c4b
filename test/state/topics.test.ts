import { expect, test, vi } from "vitest";
import { StreamLog } from "../../src/storage/stream-log.js";
import { embedded, texts } from "../support/embedded.js";

async function read(client, options) {
  const found = [];
  for await (const { position, index, data } of client.subscribe({ ...options, follow: false })) {
    found.push(`${position}:${index}:${data}`);
  }
  return found;
}

test("an entry has a dense position in each of its topics, at every site", async () => {
  const cluster = await embedded([1, 1]);
  const [a, b] = [await cluster.connect("a1"), await cluster.connect("b1")];
  const following = texts(b.subscribe({ topic: "é/2" }), 2);
  await a.append("one", { topics: ["é"] });
  await b.append("none");
  await a.append("both", { topics: ["é", "é/2", "é"] });
  await b.append("two", { topics: ["é/2"] });

  expect(await following).toEqual(["both", "two"]);
  expect(await read(b, { topic: "é" })).toEqual(["1:1:one", "2:3:both"]);
  expect(await read(b, { topic: "é/2", from: 2 })).toEqual(["2:4:two"]);
  expect(await read(b, { topic: "unused" })).toEqual([]);
  expect((await b.subscribe({ from: 3 }).next()).value.topics).toEqual(["é", "é/2"]);
  await expect(a.append("x", { topics: [""] })).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
  await expect(a.append("x", { topics: "orders" })).rejects.toThrow("must be a list");
});

test("reading a topic touches only its own entries", async () => {
  const client = await (await embedded([1])).connect("a1");
  for (let index = 1; index <= 100; index++) await client.append("x", { topics: [index % 50 ? "busy" : "rare"] });
  await read(client, { topic: "unused" });
  await client.kv.get("wait for the other machine too");
  const reads = vi.spyOn(StreamLog.prototype, "read");
  expect(await read(client, { topic: "rare" })).toEqual(["1:50:x", "2:100:x"]);
  expect(reads.mock.calls).toEqual([
    [50, 1],
    [100, 1],
  ]);
  reads.mockRestore();
});
