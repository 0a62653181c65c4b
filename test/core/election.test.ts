import { expect, test } from "vitest";
import { Election } from "../../src/site/election.js";

const view = {
  member: { self: 1, isVoter: true },
  mesh: { isUp: () => true },
  hasQuorum: true,
  quorumPatienceMs: 0,
  turnAfter: () => 0,
};

test("speakers that are outreached one after another are given ever longer, until one lasts", () => {
  const election = new Election(view, 0, 0, { replacesSlow: true, replacesBusy: true });
  let [term, nowMs] = [0, 0];
  const waitForClaim = (healthyMs = 0) => {
    const speaker = { node: 0, term: ++term, cause: "outreached" };
    election.observe(0, { term, speaking: true, reach: 1, pathsMs: [] });
    election.tick(speaker, { reach: 1 }, nowMs);
    nowMs += healthyMs;
    const fromMs = nowMs;
    while (!election.tick(speaker, { reach: 3 }, nowMs)) nowMs += 100;
    return nowMs - fromMs;
  };

  const waitsMs = Array.from({ length: 8 }, () => waitForClaim());
  expect(waitsMs).toEqual([300, 600, 1200, 2400, 4800, 9600, 19_200, 19_200]);
  expect([waitForClaim(30_000), waitForClaim()]).toEqual([300, 300]);
});
