import { expect, onTestFinished, test, vi } from "vitest";
import { Alarm } from "../../src/node/alarm.js";

test.each([
  ["a later time replaces an earlier one", [10, 30], [30]],
  ["an earlier time replaces a later one", [30, 10], [10]],
  ["a time that has come is not taken back", [0, 30], [0]],
])("%s", (_, timesMs, expected) => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const rungAtMs = [];
  const alarm = new Alarm(() => rungAtMs.push(performance.now()));
  for (const atMs of timesMs) alarm.set(atMs);
  vi.runAllTimers();
  expect(rungAtMs.map((atMs) => Math.floor(atMs / 10) * 10)).toEqual(expected);
});
