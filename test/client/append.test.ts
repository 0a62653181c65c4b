import { expect, test } from "vitest";
import {
  connect,
  EntryTooLargeError,
  NotAppendedError,
  OutcomeUnknownError,
  OverloadedError,
} from "../../src/index.js";
import { embedded, texts } from "../support/embedded.js";
import { eventually } from "../support/wait.js";

const numbers = (count: number) => Array.from({ length: count }, (_, index) => index + 1);
const MiB = 2 ** 20;

test("pipelined calls keep their order and get dense indexes, at either ack level", async () => {
  const client = await (await embedded([1, 1])).connect("a1");
  const results = await Promise.all(
    numbers(3000).map((n) => client.append(`${n}`, { ack: n % 3 ? "global" : "site" })),
  );
  expect(results).toEqual(numbers(3000).map((n) => (n % 3 ? { index: n } : {})));
  expect(await texts(client.subscribe(), 3000)).toEqual(numbers(3000).map(String));
});

test("bytes arrive as they were at the call, empty or not", async () => {
  const client = await (await embedded([1])).connect("a1");
  const bytes = Uint8Array.from(numbers(256));
  const calls = [client.append(bytes), client.append("")];
  bytes.fill(0);
  await Promise.all(calls);
  const entries = [];
  for await (const entry of client.subscribe({ follow: false })) entries.push({ ...entry, data: [...entry.data] });
  expect(entries).toMatchObject([
    { index: 1, site: "a", data: [...Uint8Array.from(numbers(256))] },
    { index: 2, site: "a", data: [] },
  ]);
});

test("calls in flight move to another node when theirs stops, and appear once", async () => {
  const cluster = await embedded([3]);
  const client = await cluster.connect(["a1", "a2", "a3"]);
  const { node } = await client.status();
  const calls = [];
  let stopping: Promise<void>;
  for (const n of numbers(300)) {
    calls.push(client.append(`${n}`));
    if (n === 100) stopping = cluster.stop(node);
    await new Promise(setImmediate);
  }
  expect((await Promise.all(calls)).map(({ index }) => index)).toEqual(numbers(300));
  await stopping;
  expect((await client.status()).node).not.toBe(node);
});

test("an entry at the limit is taken, and one byte more is refused", async () => {
  const client = await (await embedded([3, 1])).connect("a2");
  const refusal = await client.append(Buffer.alloc(MiB + 1)).catch((error) => error);
  expect(refusal).toBeInstanceOf(EntryTooLargeError);
  expect(refusal).toBeInstanceOf(NotAppendedError);
  expect(refusal).toMatchObject({ code: "ENTRY_TOO_LARGE", message: expect.stringContaining("1048576") });
  expect(await Promise.all(numbers(12).map(() => client.append(Buffer.alloc(MiB))))).toHaveLength(12);
  expect(await client.append("next")).toEqual({ index: 13 });
});

test("past its queue limit the client refuses at once, and what it took still goes in", async () => {
  const client = await (await embedded([1])).connect("a1", { maxQueuedBytes: 10_000 });
  const results = await Promise.allSettled(numbers(20).map(() => client.append(Buffer.alloc(1000))));
  expect(results.slice(0, 10).map((result) => result.value.index)).toEqual(numbers(10));
  for (const { reason } of results.slice(10)) expect(reason).toBeInstanceOf(OverloadedError);
});

test("while the stream is held up, site acknowledgements go on up to the backlog limit, and then are refused", async () => {
  const cluster = await embedded([1, 1], { wan: { commit: "origin" }, limits: { backlogBytes: "64KiB" } });
  const client = await cluster.connect("a1");
  await cluster.stop("b1");
  let taken = 0;
  const fill = async () => {
    for (; taken < 100; taken++) await client.append(Buffer.alloc(10_000), { ack: "site" });
  };
  await expect(fill()).rejects.toMatchObject({ code: "OVERLOADED", message: expect.stringContaining("backlogBytes") });
  expect(taken).toBeGreaterThanOrEqual(7);
  await cluster.start("b1");
  await eventually(() => expect(cluster.node("a1").status().backlogBytes).toBe(0));
  expect(await client.append("next")).toEqual({ index: taken + 1 });
});

test("a failed call says whether the entry can still appear", async () => {
  const cluster = await embedded([2, 1]);
  const client = await cluster.connect("a1");
  await client.append("first");
  await cluster.stop("b1");
  const aborter = new AbortController();
  const unknown = client.append("sent", { signal: aborter.signal }).catch((error) => error);
  await client.append("logged after it", { ack: "site" });
  aborter.abort();
  expect(await unknown).toBeInstanceOf(OutcomeUnknownError);
  await expect(client.append("never", { signal: aborter.signal })).rejects.toMatchObject({
    name: "NotAppendedError",
    code: "ABORTED",
  });

  await cluster.stop("a2");
  await eventually(() => expect(client.append("", { timeoutMs: 1 })).rejects.toThrow("lacks a majority"));
  await expect(client.append("never", { timeoutMs: 200 })).rejects.toMatchObject({
    name: "NotAppendedError",
    code: "TIMEOUT",
  });

  await cluster.start("a2", "b1");
  await client.append("last");
  const stream = await texts(client.subscribe({ follow: false }));
  expect(stream.filter(Boolean)).toEqual(["first", "sent", "logged after it", "last"]);
});

test("close waits for open appends, and refuses later ones", async () => {
  const client = await (await embedded([1])).connect("a1");
  const open = client.append("x");
  await client.close();
  expect(await open).toEqual({ index: 1 });
  await expect(client.append("y")).rejects.toMatchObject({ name: "NotAppendedError", code: "CLOSED" });
  await expect(client.status()).rejects.toMatchObject({ code: "CLOSED" });
});

test("a client stays with its site, where alone a repeat can be recognised", async () => {
  const cluster = await embedded([1, 1, 1]);
  const client = await cluster.connect(["a1", "b1"]);
  const { node } = await client.status();
  await cluster.stop(node);
  await expect(client.status({ timeoutMs: 1000 })).rejects.toMatchObject({ code: "UNAVAILABLE" });
});

test("wrong arguments are named", async () => {
  const cluster = await embedded([1]);
  const client = await cluster.connect("a1");
  await expect(client.append(5)).rejects.toThrow("must be a string or a Uint8Array, not number");
  await expect(client.append("x", { ack: "all" })).rejects.toThrow('ack must be "global" or "site"');
  await expect(client.subscribe({ from: 0 }).next()).rejects.toThrow("from must be");
  await expect(connect({ endpoints: [] })).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
  await expect(connect({ endpoints: ["nowhere"] })).rejects.toThrow('host:port, not "nowhere"');
  await cluster.stop("a1");
  await expect(cluster.connect("a1", { timeoutMs: 200 })).rejects.toThrow("no node answered at 127.0.0.1:");
});
