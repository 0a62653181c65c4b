import { expect, test } from "vitest";
import { changesBetween, verdictOf } from "../../web/words.js";
import { embedded } from "../support/embedded.js";

test("the page says who is worked around, and why", async () => {
  const { client } = (await embedded([1])).node("a1");
  await client.append("ready");
  const status = await client.status();
  const detailsWith = (member) => verdictOf({ ...status, ready: true, waitingOn: [], workedAround: [member] }).details;
  expect(detailsWith({ kind: "node", name: "a3", why: "slow" })).toContain("Slow, and worked around: node a3.");
  expect(detailsWith({ kind: "site", name: "b", why: "idle" })).toContain("Idle, and skipping ahead: b.");
  expect(changesBetween(status, { ...status, term: status.term + 1, speakerCause: "busy" })).toEqual([
    "The speaker of a was replaced: busy",
  ]);
});

test("the page names the nodes that are still to upgrade, and only while there are some", async () => {
  const status = (await embedded([1])).node("a1").status();
  const textWith = (outdated) => verdictOf({ ...status, outdated }).details.join("\n");
  expect(textWith(["b2"])).toContain("Still to upgrade: b2.");
  expect(textWith([])).not.toContain("upgrade");
});
