import { expect, onTestFinished, test, vi } from "vitest";
import { Channel } from "../../src/client/channel.js";
import { kvCodecs } from "../../src/kv/messages.js";
import { embedded } from "../support/embedded.js";
import { eventually } from "../support/wait.js";

/** Acknowledges and drops the reports of overdue leases that `isLost` picks. Returns the nodes of the others. */
function loseReports(isLost) {
  const { append } = Channel.prototype;
  const delivered = [];
  const spy = vi.spyOn(Channel.prototype, "append").mockImplementation(async function (entry, ...rest) {
    const { overdue } = kvCodecs.command.decode(entry.data);
    if (overdue && isLost(overdue)) return 0;
    const index = await append.call(this, entry, ...rest);
    if (overdue) delivered.push(overdue.node);
    return index;
  });
  onTestFinished(() => spy.mockRestore());
  return delivered;
}

async function leasedKey(kv) {
  await kv.txn({ success: [{ put: "k", value: "", lease: await kv.grant(3000) }] });
}

test("a lease ends when the only node that has reported it is left alone", async () => {
  const reporters = loseReports(({ node }) => node === "a2");
  const { kv, admin } = await (await embedded([2])).connect("a1");
  await leasedKey(kv);
  await eventually(() => expect(reporters).toContain("a1"));
  expect(await kv.get("k")).toBeDefined();
  expect(reporters).toEqual(["a1"]);
  await admin.removeNode("a2");
  await eventually(async () => expect(await kv.get("k")).toBeUndefined());
});

test("a report that was acknowledged and then lost is made again", async () => {
  let reports = 0;
  loseReports(() => ++reports === 1);
  const { kv } = await (await embedded([1])).connect("a1");
  await leasedKey(kv);
  await eventually(async () => expect(await kv.get("k")).toBeUndefined());
  expect(reports).toBe(2);
});
