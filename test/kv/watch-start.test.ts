import { spawnSync } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { Channel } from "../../src/client/channel.js";
import { CLIENT_DEFAULTS, clientOn } from "../../src/client/client.js";
import { Connection } from "../../src/client/connection.js";
import { parseAddress } from "../../src/common/address.js";
import { Timeline } from "../../src/kv/timeline.js";
import { embedded } from "../support/embedded.js";

const nextValue = async (watch) => `${(await watch.next()).value.value}`;

test("a watch covers the writes after its call, though its loop starts later", async () => {
  const { kv } = await (await embedded([1])).connect("a1");
  await kv.put("k", "before");
  const watch = kv.watch("k");
  await kv.put("k", "1");
  const next = nextValue(watch);
  await sleep(200);
  await kv.put("k", "2");
  expect(await next).toBe("1");
});

test("a watch covers another client's write that overtakes its first question", async () => {
  const cluster = await embedded([1]);
  const other = await cluster.connect("a1");
  let isCut = false;
  const open = (events) => {
    const line = new Connection(parseAddress(cluster.member("a1").client), [], undefined, events);
    const send = line.send.bind(line);
    return Object.assign(line, { send: (frame) => isCut || send(frame) });
  };
  const client = clientOn(new Channel({ ...CLIENT_DEFAULTS, open }));
  onTestFinished(() => client.close());
  await other.kv.put("k", "before");
  await client.kv.get("k");
  isCut = true;
  const watch = client.kv.watch("k");
  await other.kv.put("k", "1");
  await other.kv.put("k", "2");
  isCut = false;
  const next = nextValue(watch);
  await client.kv.put("k", "3");
  expect(await next).toBe("1");
});

test("a watch starts while its site is cut off, and leaves out what is long past", async () => {
  const cluster = await embedded([1, 1]);
  await cluster.node("a1").client.kv.put("k", "long past");
  await cluster.stop("b1");
  await sleep(2000);
  const { kv } = await cluster.connect("a1");
  const watch = kv.watch("k");
  await kv.get("k", { consistency: "local" });
  await cluster.start("b1");
  await cluster.node("b1").client.kv.put("k", "1");
  expect(await nextValue(watch)).toBe("1");
});

test("a watch that is never read neither throws nor keeps the process alive", () => {
  const script = `
    import { Channel } from "./dist/client/channel.js";
    import { clientOn } from "./dist/client/client.js";
    const open = () => ({ complaint: "no node", send() {}, tick() {}, close() {} });
    const client = clientOn(new Channel({ open, timeoutMs: 50, maxQueuedBytes: 1 }));
    client.kv.watch("times out");
    client.kv.watch({ misspelt: "" });
    await new Promise((resolve) => setTimeout(resolve, 300));
    client.kv.watch("is closed");
    await client.close();`;
  const { status, stderr } = spawnSync(process.execPath, ["--input-type=module", "-e", script], { timeout: 50_000 });
  expect([status, `${stderr}`]).toEqual([0, ""]);
});

test("the timeline stays small, never makes a revision older than it is, and is finest for the latest", () => {
  const timeline = new Timeline();
  const nowMs = 200_000;
  for (let revision = 0; revision <= nowMs; revision++) timeline.add(revision, revision);
  const ages = timeline.ages(nowMs);
  expect(ages.length).toBeLessThan(192);
  for (const agoMs of [0, 1, 10, 1000, 100_000]) {
    const { revision } = ages.findLast(({ ageUs }) => ageUs >= 1000 * agoMs);
    expect(nowMs - revision).toBeGreaterThanOrEqual(agoMs);
    expect(nowMs - revision).toBeLessThanOrEqual(1.5 * agoMs + 1);
  }
});

test("a watch at a node that has just started, and holds reads back, leaves out the past", async () => {
  const cluster = await embedded([3]);
  const { index } = await cluster.node("a1").client.kv.put("k", "long past");
  await cluster.node("a3").client.kv.get("k", { consistency: { atLeast: index } });
  await cluster.stop(...cluster.names);
  await cluster.start("a3");
  const { kv } = cluster.node("a3").client;
  const watch = kv.watch("k");
  await cluster.start("a1");
  await kv.put("k", "1");
  expect(await nextValue(watch)).toBe("1");
});
