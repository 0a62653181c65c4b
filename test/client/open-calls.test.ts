// What a client does for one call must not grow with the calls that are only waiting.
import { expect, test, vi } from "vitest";
import { Appender } from "../../src/client/appender.js";
import { Caller } from "../../src/client/caller.js";
import { Channel } from "../../src/client/channel.js";

const ENTRY = { data: Buffer.of(1) };

test("only new and overdue questions are sent", () => {
  const caller = new Caller();
  const sentAt = (nowMs) => {
    caller.expire(nowMs, () => new Error("late"));
    return caller.poll(nowMs).flat().length;
  };
  for (let count = 0; count < 20_000; count++) void caller.ask({ status: true }, Infinity, {});
  expect(sentAt(0)).toBe(20_000);
  void caller.ask({ status: true }, Infinity, {});
  const walks = vi.spyOn(Map.prototype, "values");
  const sent = [sentAt(100), sentAt(200)];
  const walked = walks.mock.calls.length;
  walks.mockRestore();
  expect([...sent, walked]).toEqual([1, 0, 0]);
  expect([sentAt(3000), sentAt(3100)]).toEqual([20_000, 1]);
});

test("waiting appends are not looked at before the first of their deadlines", () => {
  const appender = new Appender("client", Infinity);
  const reject = vi.fn();
  let looks = 0;
  for (let count = 0; count < 1000; count++) {
    const append = { entry: ENTRY, ack: "global", state: "queued", resolve() {}, reject };
    const get = () => {
      looks++;
      return 500 + count;
    };
    appender.submit(Object.defineProperty(append, "deadlineMs", { get }));
  }
  looks = 0;
  appender.expire(499, "TIMEOUT", "late");
  expect(looks).toBe(0);
  appender.expire(500, "TIMEOUT", "late");
  expect(reject).toHaveBeenCalledTimes(1);
  appender.expire(1499, "TIMEOUT", "late");
  expect([reject.mock.calls.length, appender.isIdle]).toEqual([1000, true]);
});

test("a write with an idempotency key does not poll the others", () => {
  const soon = [];
  const runtime = {
    nowMs: () => 0,
    random: () => 1,
    after: () => () => {},
    soon: (action) => soon.push(action) && (() => {}),
  };
  const line = { pong: { ready: true, position: 0, era: 1 }, send: vi.fn(), tick() {}, close() {} };
  const channel = new Channel({ open: () => line, timeoutMs: 1000, maxQueuedBytes: 1000, runtime });
  const write = (key) => {
    channel.appendOnce(key, ENTRY, "global", {}).catch(() => {});
    soon.pop()();
  };
  for (let count = 0; count < 1000; count++) write(`key${count}`);
  const polls = vi.spyOn(Appender.prototype, "poll");
  write("one more");
  expect(line.send).toHaveBeenCalledTimes(1001);
  expect(polls.mock.calls.length).toBeLessThanOrEqual(3);
  channel.close();
});
