import { expect, onTestFinished, test } from "vitest";
import { LocalCluster } from "../../src/dev/local-cluster.js";
import { RejectedError, startNode } from "../../src/index.js";
import { UserProgram } from "../../src/state/user-program.js";
import { firstPort, scratch } from "../support/scratch.js";
import { eventually } from "../support/wait.js";

class Counters {
  counts = {};
  keys = (key) => [`${key}`];
  snapshot = () => JSON.stringify(this.counts);
  restore = (snapshot) => Object.assign(this, { counts: JSON.parse(snapshot) });
  query = (key) => `${this.counts[key]}`;

  preview(key) {
    if (`${key}` === "bad") throw new RejectedError("not that one", "BAD_KEY");
    return `${(this.counts[key] ?? 0) + 1}`;
  }

  apply(key) {
    this.counts[key] = Number(this.preview(key));
    return this.query(key);
  }
}

test("while another site's command is undecided, only those that share no key with it get their results", async () => {
  const quiet = { log: { level: "silent" }, adapt: { slowMembers: false }, wan: { timeoutMs: "60s" } };
  const cluster = new LocalCluster({
    shape: [1, 1, 1, 1],
    root: scratch(),
    firstPort: firstPort(),
    proxyAll: true,
    http: false,
    settings: quiet,
  });
  onTestFinished(() => cluster.stop());
  await cluster.prepare();
  const start = ({ configFile: config, name: node, data }) =>
    startNode({ config, node, data, machines: { counters: new Counters() } });
  const nodes = await Promise.all(cluster.nodes.map(start));
  onTestFinished(async () => void (await Promise.all(nodes.map((node) => node.stop()))));
  const [near, , , far] = nodes;
  const submit = async (key) => {
    const { index, data } = await near.client.submit("counters", key, { early: true });
    return [index, `${data}`];
  };
  await eventually(() => expect(nodes.every((node) => node.status().sites.every(({ direct }) => direct))).toBe(true));
  await far.client.submit("counters", "free");

  // The far site's next value reaches only the near one, and so lacks a third vote for now.
  const held = cluster.links.filter(({ from, to }) => from.site === 3 && to.site > 0);
  for (const { proxy } of held) proxy.cut();
  const undecided = far.client.submit("counters", "shared");
  await eventually(() => expect(near.status().waitingOn).not.toEqual([]));
  expect(await submit("free")).toEqual([undefined, "2"]);
  await expect(submit("bad")).rejects.toMatchObject({ code: "BAD_KEY" });
  const inTurn = submit("shared");
  await eventually(() => expect(near.status().backlogBytes).toBeGreaterThan(0));
  expect(near.status().commitIndex).toBe(1);

  for (const { proxy } of held) proxy.heal();
  expect([`${(await undecided).data}`, await inTurn]).toEqual(["1", [5, "2"]]);
  expect(`${(await far.client.query("counters", "free")).data}`).toBe("2");
});

test.each([
  ["an empty list", () => []],
  ["nothing", () => undefined],
  ["an error", () => JSON.parse("")],
])("a command whose keys are %s conflicts with all, before it and after it", (_, none) => {
  const machine = Object.assign(new Counters(), { keys: (key) => (`${key}` === "all" ? none() : [`${key}`]) });
  const program = new UserProgram("counters", machine);
  const [all, x, y] = ["all", "x", "y"].map((key) => ({ data: Buffer.from(key) }));
  expect([program.conflicts(all, [x]), program.conflicts(x, [all]), program.conflicts(x, [y])]).toEqual([
    true,
    true,
    false,
  ]);
});
