import { expect, test } from "vitest";
import { forComparison, judge } from "../../bench/checks.js";
import { describeComparison } from "../../bench/compare/summary.js";

const check = (value: number, failed = 0) =>
  judge({ row: "appends", what: "3 × 3", unit: "/s", value, failed }, forComparison);

test("a comparison gives each side's median and range, and counts a figure with two targets once", () => {
  const before = { name: "before", runs: [[check(30), check(30), check(30)], [check(10)], [check(20)]] };
  const after = { name: "after", runs: [[check(100)], [check(60)]] };
  const [, ...lines] = describeComparison([before, after]).split("\n");
  expect(lines).toEqual([expect.stringMatching(/20 \(10 to 30\) +80 \(60 to 100\) +4 /)]);
});

test("a comparison tells of missing figures and failed writes", () => {
  const before = { name: "before", runs: [[check(10, 7)], [check(Number.NaN)], []] };
  const text = describeComparison([before, { name: "after", runs: [[]] }]);
  expect(text).toMatch(/10 \(10 to 10; 1 of 3 runs; 7 writes failed\) +none +none/);
});
