import { expect, test } from "vitest";
import { stateCodecs } from "../../src/state/records.js";

const { count } = stateCodecs;

test.each([-1, 2 ** 53, Infinity])("%d, which could not be read back, is not written", (value) => {
  expect(() => count.encode({ value })).toThrow(`${value} is below 0, or above 2^53`);
  expect(count.decode(count.encode({ value: Number.MAX_SAFE_INTEGER })).value).toBe(Number.MAX_SAFE_INTEGER);
});
