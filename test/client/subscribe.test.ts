import { setTimeout as sleep } from "node:timers/promises";
import { expect, test, vi } from "vitest";
import { StreamLog } from "../../src/storage/stream-log.js";
import { embedded, texts } from "../support/embedded.js";

const labels = (from: number, to: number) => Array.from({ length: to - from + 1 }, (_, offset) => `${from + offset}`);

test("a subscription starts at any index, even in the middle of a batch or in the future", async () => {
  const client = await (await embedded([1])).connect("a1");
  const future = texts(client.subscribe({ from: 9 }), 2);
  await Promise.all(labels(1, 10).map((text) => client.append(text)));
  expect(await future).toEqual(["9", "10"]);
  expect(await texts(client.subscribe({ from: 4, follow: false }))).toEqual(labels(4, 10));
  expect(await texts(client.subscribe({ from: 11, follow: false }))).toEqual([]);
});

test("it resumes after its node stops and after the whole site restarts, with no gap and no repeat", async () => {
  const cluster = await embedded([3]);
  const all = ["a1", "a2", "a3"];
  const [reader, writer] = [await cluster.connect(all), await cluster.connect(all)];
  const read = texts(reader.subscribe(), 30);
  for (const text of labels(1, 30)) {
    await writer.append(text);
    if (text === "10") await cluster.stop((await reader.status()).node);
    if (text !== "20") continue;
    await cluster.stop(...all);
    await cluster.start(...all);
  }
  expect(await read).toEqual(labels(1, 30));
});

test("the node reads only as much as a slow reader asks for, and old entries come from disk", async () => {
  const client = await (await embedded([1])).connect("a1");
  await Promise.all(labels(1, 120).map((text) => client.append(text.padEnd(100_000))));
  const reads = vi.spyOn(StreamLog.prototype, "read");
  const slow = client.subscribe({ follow: false });
  await slow.next();
  await sleep(300);
  // Nodes of earlier tests may still be finishing a read.
  const own = reads.mock.calls.filter((_, call) => reads.mock.contexts[call].head.lastIndex === 120);
  expect(new Set(own.map(([from]) => from))).toEqual(new Set([1]));
  reads.mockRestore();
  expect((await texts(slow)).map((text) => text.trim())).toEqual(labels(2, 120));
});

test("an abort or a close ends a waiting subscription quietly", async () => {
  const client = await (await embedded([1])).connect("a1");
  expect(await texts(client.subscribe({ signal: AbortSignal.timeout(50) }))).toEqual([]);
  const waiting = texts(client.subscribe());
  await client.close();
  expect(await waiting).toEqual([]);
});
