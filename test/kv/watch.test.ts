import { spawnSync } from "node:child_process";
import { afterEach, expect, test, vi } from "vitest";
import { Channel } from "../../src/client/channel.js";
import { openChannel } from "../../src/client/client.js";
import { InvalidArgumentError } from "../../src/client/errors.js";
import { KvCalls } from "../../src/client/kv-calls.js";
import { encodeKeys } from "../../src/client/kv-encoding.js";
import { MachineCalls } from "../../src/client/machine-calls.js";
import { WatchBuffers } from "../../src/client/watch-buffers.js";
import { Watcher } from "../../src/client/watcher.js";
import { times } from "../../src/common/collections.js";
import { TopicWaiters } from "../../src/node/topic-waiters.js";
import { TopicProgram } from "../../src/state/topics.js";
import { Feed } from "../../src/watch/feed.js";
import { WatchHub } from "../../src/watch/hub.js";
import { served } from "../http/support.js";
import { embedded, texts } from "../support/embedded.js";
import { eventually } from "../support/wait.js";

afterEach(() => vi.restoreAllMocks());

const OVERLOADED = { code: "OVERLOADED", message: expect.stringContaining("limits.watches") };
const line = ({ type, key, value, previous }) => `${type} ${key}=${value}${previous ? ` was ${previous.value}` : ""}`;

async function take(watch, count: number) {
  const events = [];
  while (events.length < count) events.push((await watch.next()).value);
  return events;
}

/** Gives the feed of the only node that has watches, once `count` have been added to it and it has no work left. */
function spyOnFeed() {
  const add = vi.spyOn(Feed.prototype, "add");
  return async (count: number): Promise<Feed> => {
    await eventually(() =>
      expect([add.mock.calls.length >= count, add.mock.contexts[0].hasWork]).toEqual([true, false]),
    );
    return add.mock.contexts[0];
  };
}

async function callsOn(cluster, ...nodes: string[]) {
  const channel = await openChannel({ endpoints: nodes.map((node) => cluster.member(node).client) });
  return new KvCalls(new MachineCalls(channel));
}

test("a write costs only the watches of its key, and history is read once for all", async () => {
  const feedWith = spyOnFeed();
  const { kv } = await (await embedded([1])).connect("a1");
  const polls = vi.spyOn(WatchHub.prototype, "poll");
  const firsts = times(10_000, (n) => kv.watch(n % 2 ? `key/${n}` : { prefix: `range/${n}/` }).next());
  const feed = await feedWith(10_000);
  expect(polls.mock.calls.length).toBeLessThan(100);
  for (let count = 0; count < 20; count++) await kv.put("other", "");
  await kv.put("key/7", "1");
  await kv.put("range/8/x", "2");
  expect([line((await firsts[7]).value), line((await firsts[8]).value)]).toEqual(["put key/7=1", "put range/8/x=2"]);
  expect([feed.work, feed.cache.misses]).toEqual([{ changes: 22, visits: 2 }, 2]);
});

test("a large value is read once for all clients", async () => {
  const feedWith = spyOnFeed();
  const cluster = await embedded([1]);
  const clients = await Promise.all(times(5, () => cluster.connect("a1")));
  const firsts = clients.flatMap(({ kv }) => times(200, () => kv.watch("k").next()));
  const feed = await feedWith(1000);
  const value = Buffer.alloc(1_000_000, "abcdefg");
  await clients[0].kv.put("k", value);
  const values = new Set((await Promise.all(firsts)).map((first) => first.value.value));
  expect([...values].map((each) => value.equals(each))).toEqual(times(5, () => true));
  expect(feed.cache.misses).toBe(1);
});

test("watches that are not read hold little, hold up no other, and then get everything", async () => {
  const { kv } = await (await embedded([1])).connect("a1");
  const push = vi.spyOn(WatchBuffers.prototype, "push");
  const keys = times(30, (n) => `k/${n}`);
  const unread = keys.map((key) => kv.watch(key, { from: 1 }));
  const firsts = unread.map((watch) => watch.next());
  await Promise.all([...keys.map((key) => kv.put(key, "")), ...firsts]);
  const last = kv.watch("last").next();
  for (const round of [1, 2]) for (const key of keys) await kv.put(key, Buffer.alloc(400_000, round));
  await kv.put("last", "");
  await last;
  const held = new Set(push.mock.calls.map(([, item]) => item).filter(({ holders }) => holders > 0));
  expect(held.size).toBeLessThanOrEqual((16 * 2 ** 20) / 400_000);
  for (const watch of unread) expect((await take(watch, 2)).map(({ value }) => value[0])).toEqual([1, 2]);
});

test("a revision of many changes comes whole and in order to a reader that pauses within it", async () => {
  const { kv } = await (await embedded([1])).connect("a1");
  const keys = times(6400, (n) => `k/${`${n}`.padStart(200, "0")}`);
  await Promise.all(
    times(50, (n) => kv.txn({ success: keys.slice(128 * n, 128 * n + 128).map((put) => ({ put, value: "" })) })),
  );
  const [watch, last] = [kv.watch({ prefix: "k/" }), kv.watch("last")];
  const first = watch.next();
  await kv.delete({ prefix: "k/" });
  await kv.put("last", "");
  await last.next();
  expect([(await first).value, ...(await take(watch, 6399))].map(({ key }) => `${key}`)).toEqual(keys);
});

test("options give previous values, and only puts or only deletes, also over HTTP", async () => {
  const { client, http } = await served();
  const { kv } = client;
  for (const value of ["1", "2"]) await kv.put("k", value);
  await kv.delete("k");
  await kv.put("k", "3");
  const lines = async (options, count) => (await take(kv.watch("k", { from: 1, ...options }), count)).map(line);
  expect(await lines({ previous: true }, 4)).toEqual(["put k=1", "put k=2 was 1", "delete k= was 2", "put k=3"]);
  expect(await lines({ only: "put" }, 3)).toEqual(["put k=1", "put k=2", "put k=3"]);
  expect(await lines({ only: "delete" }, 1)).toEqual(["delete k="]);
  await expect(lines({ only: "both" }, 1)).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
  const [{ data }] = await (await http.events("/v1/kv/watch?key=k&from=1&previous=true&only=delete")).take(1);
  expect(line(data)).toBe("delete k= was 2");
});

test("the library and HTTP share one limit, and a watch that ends makes room", async () => {
  const { client, http } = await served([1], { limits: { watches: 2 } });
  await client.kv.put("k", "1");
  const [watch, events] = [client.kv.watch("k", { from: 1 }), await http.events("/v1/kv/watch?key=k")];
  await watch.next();
  await expect(client.kv.watch("k").next()).rejects.toMatchObject(OVERLOADED);
  expect(await http.get("/v1/kv/watch?key=k")).toMatchObject({ status: 429, json: OVERLOADED });
  const value = "x".repeat(200_000);
  await client.kv.put("k", value);
  expect((await events.take(1))[0].data.value).toBe(value);
  await watch.return();
  expect((await client.kv.watch("k", { from: 1 }).next()).value.modRevision).toBe(1);
});

test("a quiet watch moves on, and after a failover finds room at a full node that has trimmed its start", async () => {
  const cluster = await embedded([3], { limits: { subscriptions: 1 }, retention: { bytes: "64KiB" } });
  const calls = await callsOn(cluster, "a1", "a2");
  const watcher = new Watcher(calls, encodeKeys("quiet"), 1, {});
  await watcher.start();
  const serving = (await calls.channel.ask({ status: true }, {})).status.node;
  const { kv } = cluster.node(serving === "a1" ? "a2" : "a1").client;
  void kv.watch("takes the only place").next();
  await eventually(async () => {
    await kv.put("other", Buffer.alloc(30_000));
    await expect(kv.get("other", { revision: 1 })).rejects.toMatchObject({ code: "TRIMMED" });
  });
  const { revision } = await kv.put("other", "");
  await eventually(async () => {
    await watcher.refresh();
    expect(watcher.revision).toBe(revision);
  });
  await cluster.stop(serving);
  await kv.put("quiet", "1");
  expect((await watcher.take()).pair.modRevision).toBe(revision + 1);
  await expect(kv.watch("k").next()).rejects.toMatchObject(OVERLOADED);
  calls.channel.close();
});

test("a compaction that overtakes the node's reader ends no running watch", async () => {
  const { kv } = await (await embedded([1])).connect("a1");
  await kv.put("k", "1");
  const watch = kv.watch("k", { from: 1 });
  await watch.next();
  await Promise.all([kv.put("k", "2"), kv.put("k", "3"), kv.compact(3)]);
  expect((await take(watch, 2)).map(line)).toEqual(["put k=2", "put k=3"]);
  await expect(kv.watch("k", { from: 2 }).next()).rejects.toMatchObject({ code: "TRIMMED", earliest: 3 });
});

test("a compaction that overtakes the start of a watch ends it only if it named a revision", async () => {
  const { kv } = await (await embedded([1])).connect("a1");
  await kv.put("k", "1");
  const [fromNow, fromTwo] = [kv.watch("k"), kv.watch("k", { from: 2 })];
  await Promise.all([kv.put("k", "2"), kv.put("k", "3"), kv.compact(3)]);
  expect((await take(fromNow, 2)).map(line)).toEqual(["put k=2", "put k=3"]);
  await expect(fromTwo.next()).rejects.toMatchObject({ code: "TRIMMED", earliest: 3 });
});

test("a quiet watch over HTTP is given a later place", async () => {
  const { client, http } = await served();
  const events = await http.events("/v1/kv/watch?key=quiet");
  expect((await events.next("id")).id).toBe("1.0");
  await client.kv.put("other", "");
  expect((await events.next("id")).id).toBe("2.0");
});

test("a watch that the program has dropped gives up its place", () => {
  const script = `
    import { clientOn } from "./dist/client/client.js";
    import { watchCodecs } from "./dist/watch/messages.js";
    const change = watchCodecs.change.encode({ position: { revision: 1 }, pair: { key: Buffer.from("k") } });
    const ask = async ({ watch }) => {
      if (watch.cancel.length > 0) process.exit(7);
      return { data: watchCodecs.batch.encode({ session: 1, deliveries: watch.start.map(({ id }) => ({ ids: [id], change })) }) };
    };
    const { kv } = clientOn({ ask, revision: 0, closed: new AbortController().signal, runtime: { nowMs: () => 0, soon: setImmediate } });
    await kv.watch("k", { from: 1 }).next();
    setInterval(gc, 10);`;
  const options = ["--expose-gc", "--input-type=module", "-e", script];
  expect(spawnSync(process.execPath, options, { timeout: 50_000 }).status).toBe(7);
});

test("a watch of the first release is answered only when its keys change", async () => {
  const feedWith = spyOnFeed();
  const cluster = await embedded([1]);
  const calls = await callsOn(cluster, "a1");
  const { kv } = cluster.node("a1").client;
  const answered = calls.query({ watch: { keys: encodeKeys("k"), from: 1 } }, { consistency: "local" }, 1);
  const feed = await feedWith(1);
  await Promise.all(times(5, () => kv.put("other", "")));
  await eventually(() => expect(feed.isEmpty || feed.revision === 5).toBe(true));
  expect(feed.work.visits).toBe(0);
  await kv.put("k", "1");
  // A slow machine may see the node's two seconds pass first.
  const { events, next } = (await answered).answer;
  expect(events.map(({ revision }) => revision)).toEqual(next > 6 ? [6] : []);
  calls.channel.close();
});

test("a watch goes on within a revision at a node that has no sessions", async () => {
  const { kv } = await (await embedded([1])).connect("a1");
  await kv.txn({ success: ["a", "b", "c"].map((put) => ({ put, value: Buffer.alloc(300_000) })) });
  const { ask } = Channel.prototype;
  let isOld = false;
  vi.spyOn(Channel.prototype, "ask").mockImplementation(function (question, options) {
    if (isOld && question.watch) return Promise.reject(new InvalidArgumentError("The node does not know this call"));
    return ask.call(this, question, options);
  });
  const watch = kv.watch({ prefix: "" }, { from: 1, only: "put" });
  const first = await take(watch, 1);
  isOld = true;
  await kv.delete("a");
  await kv.put("d", "");
  expect([...first, ...(await take(watch, 3))].map(({ key }) => `${key}`)).toEqual(["a", "b", "c", "d"]);
  await expect(kv.watch("k", { previous: true }).next()).rejects.toMatchObject({ code: "UPGRADE_NEEDED" });
});

test("an entry wakes only the subscribers of its topics", async () => {
  const client = await (await embedded([1])).connect("a1");
  const waits = vi.spyOn(TopicWaiters.prototype, "wait");
  const entries = texts(client.subscribe({ topic: "quiet" }), 1);
  await eventually(() => expect(waits).toHaveBeenCalled());
  const queries = vi.spyOn(TopicProgram.prototype, "query");
  for (let count = 0; count < 50; count++) await client.append("x", { topics: ["busy"] });
  await client.append("mine", { topics: ["quiet"] });
  expect(await entries).toEqual(["mine"]);
  expect(queries.mock.calls.length).toBeLessThan(25);
});
