import { expect, test } from "vitest";
import { checkAppends } from "./history.js";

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
