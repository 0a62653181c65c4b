import { expect, test } from "vitest";
import { checkAppends } from "./history.js";
import { unlinearizableKeys } from "./registers.js";

const call = (id, startMs, endMs, index, outcome = "ok") => {
  return { id, client: id[0], number: Number(id[1]), ack: "global", startMs, endMs, index, outcome };
};

test("the append checker accepts overlapping calls in either order", () => {
  expect(() => checkAppends([call("a1", 0, 9, 2), call("b1", 1, 8, 1)], ["b1", "a1"])).not.toThrow();
});

test.each([
  ["before", [call("a1", 0, 1, 2), call("b1", 2, 3, 1)], ["b1", "a1"]],
  ["twice", [call("a1", 0, 1, 1)], ["a1", "a1"]],
  ["not in the stream", [call("a1", 0, 1, 1)], []],
  ["client's order", [call("a1", 0, 9, 2), call("a2", 1, 9, 1)], ["a2", "a1"]],
  ["was told", [call("a1", 0, 9, 2)], ["a1"]],
  ["not appended", [call("a1", 0, 9, undefined, "refused")], ["a1"]],
])("the append checker rejects a history with: %s", (message, history, stream) => {
  expect(() => checkAppends(history, stream)).toThrow(message);
});

const op = (kind, value, startMs, endMs, rest = {}) => ({ key: "k", kind, value, startMs, endMs, ...rest });
const won = { expected: "a", swapped: true };

test.each([
  ["a read during a write sees either value", [op("put", "a", 0, 9), op("get", undefined, 1, 2), op("get", "a", 3, 4)]],
  [
    "a write with no answer takes effect late",
    [op("put", "a", 0, Infinity), op("put", "b", 1, 2), op("get", "a", 3, 4)],
  ],
  ["a write with no answer never takes effect", [op("put", "a", 0, Infinity), op("get", undefined, 3, 4)]],
])("the register checker accepts: %s", (_, history) => {
  expect(unlinearizableKeys(history)).toEqual([]);
});

test.each([
  ["a stale read", [op("put", "a", 0, 1), op("put", "b", 2, 3), op("get", "a", 4, 5)]],
  ["a read that goes back", [op("put", "a", 0, 9), op("get", "a", 1, 2), op("get", undefined, 3, 4)]],
  ["two swaps that both win", [op("put", "a", 0, 1), op("swap", "b", 2, 9, won), op("swap", "c", 2, 9, won)]],
])("the register checker rejects: %s", (_, history) => {
  expect(unlinearizableKeys(history)).toEqual(["k"]);
});
