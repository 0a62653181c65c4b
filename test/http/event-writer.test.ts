import { Writable } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { afterEach, expect, test, vi } from "vitest";
import { times } from "../../src/common/collections.js";
import { EventWriter } from "../../src/http/event-writer.js";

afterEach(() => vi.useRealTimers());

/** Writes each event to a stream that is never read. Resolves with the streams, a few seconds later. */
async function stallIn(events: Buffer[]) {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  const writer = new EventWriter();
  const streams = events.map((event) => {
    const [stream, closed] = [new Writable({ write() {} }), new AbortController()];
    stream.on("close", () => closed.abort());
    writer.writeShared(stream, "data: ", event, "\n\n", closed.signal).catch(() => {});
    return stream;
  });
  while (!streams.every((stream) => stream.writableNeedDrain)) await nextTurn();
  await vi.advanceTimersByTimeAsync(3000);
  return streams;
}

test("streams that stall in the same large event each hold one part of it, and stay open", async () => {
  const streams = await stallIn(Array(100).fill(Buffer.alloc(2 ** 20)));
  expect(Math.max(...streams.map((stream) => stream.writableLength))).toBeLessThan(70_000);
  expect(streams.filter((stream) => stream.destroyed)).toEqual([]);
});

test("streams that stall in different large events are closed until the rest fit", async () => {
  const streams = await stallIn(times(40, () => Buffer.alloc(2 ** 20)));
  expect(streams.filter((stream) => !stream.destroyed).length).toBe(32);
});
