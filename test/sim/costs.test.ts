// Budgets for what an append costs the whole of a 3 × 3 cluster. They are about a fifth above the counts.
import { expect, test } from "vitest";
import { costsOf } from "./costs.js";

const PLACES = [
  { where: "the speakers", at: [0] },
  { where: "all nodes", at: [0, 1, 2] },
];

const LIGHT = {
  batches: 6.3,
  syncs: 23,
  turns: 220,
  lanFrames: 95,
  lanBytes: 18_500,
  wanFrames: 135,
  wanBytes: 16_000,
};
const HEAVY = {
  batches: 0.21,
  syncs: 0.63,
  turns: 0.65,
  lanFrames: 1.3,
  lanBytes: 1450,
  wanFrames: 0.42,
  wanBytes: 400,
};

function expectWithin(counts, budgets) {
  for (const name in budgets) expect.soft(counts[name], name).toBeLessThanOrEqual(budgets[name]);
}

test.each(PLACES)("two appends a second at each site, at $where", async ({ at }) => {
  const { each, syncsPerNodeAndSecond } = await costsOf({ perSecond: 2, at, seconds: 8 });
  expectWithin(each, LIGHT);
  expect(syncsPerNodeAndSecond).toBeLessThan(20);
});

test.each(PLACES)("2,000 appends a second at each site, at $where", async ({ at }) => {
  const { each } = await costsOf({ perSecond: 2000, at, seconds: 0.5 }, { turnMs: 1 });
  expectWithin(each, HEAVY);
});
