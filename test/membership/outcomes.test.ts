import { expect, onTestFinished, test } from "vitest";
import { openChannel } from "../../src/client/client.js";
import { freeze, statusOf } from "../support/faults.js";
import { connectTo, seesVoters } from "../support/operator.js";
import { startCluster } from "../support/processes.js";
import { eventually } from "../support/wait.js";

test("an order that was proposed just before the quorum went is not refused, and is decided later", async () => {
  // The order has to arrive before the frozen nodes look down.
  const { nodes } = await startCluster([3], { settings: { lan: { timeoutMs: 3000 } } });
  const [one, two, three] = nodes;
  const { admin } = await connectTo(one);
  const channel = await openChannel({ endpoints: [one.endpoint] });
  onTestFinished(() => channel.close());
  await seesVoters(one, nodes);

  const heals = [two, three].map(freeze);
  const giveUp = new AbortController();
  const removing = admin.removeNode(three.name, { signal: giveUp.signal }).catch((error) => error);
  // A client of the first release believes any refusal, so the node must not give one.
  await eventually(async () => {
    expect((await statusOf(one)).ready).toBe(false);
    expect(await channel.ask({ order: { removeNode: three.name } }, {})).toMatchObject({
      done: false,
      obstacle: expect.stringContaining("no majority"),
    });
  });
  await expect(admin.removeNode(two.name)).rejects.toMatchObject({ code: "CHANGE_REFUSED" });
  giveUp.abort();
  expect(await removing).toMatchObject({ name: "OutcomeUnknownError" });

  for (const heal of heals) await heal();
  await eventually(async () => expect((await statusOf(one)).topology[0].nodes).toHaveLength(2));
});
