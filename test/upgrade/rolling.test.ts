// Real processes of the first release, built from the repository's history, beside those of this one.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { CLI } from "../../src/dev/local-node.js";
import * as current from "../../src/index.js";
import { prepareEmbedded } from "../support/embedded.js";
import { statusOf } from "../support/faults.js";
import { contentsOf, fill, Tally } from "../support/fixture.js";
import { wipe } from "../support/founders.js";
import { startKvLoad } from "../support/kv-load.js";
import { Load } from "../support/load.js";
import { connectTo, exitOf, operatorAt, PATIENT, seesVoters } from "../support/operator.js";
import { prepareCluster } from "../support/processes.js";
import { unlinearizableKeys } from "../support/registers.js";
import { scratch } from "../support/scratch.js";
import { eventually } from "../support/wait.js";
import { FIRST_RELEASE, release } from "./release.js";

const logOf = (node) => readFileSync(node.logFile, "utf8");

test("a cluster of the first release upgrades one node at a time under load, and can turn back half-way", async () => {
  const old = await release(FIRST_RELEASE);
  const cluster = await prepareCluster([3, 1, 1], { settings: PATIENT });
  const [ca1, ca2, ca3, va1, ir1] = cluster.nodes;
  for (const node of cluster.nodes) {
    wipe(node);
    await old.initNode({ config: node.configFile, node: node.name, data: node.data });
    node.program = old.cli;
  }
  await cluster.start();
  const load = await Load.start(cluster, { nodes: [ca1, ca3, va1, ir1], intervalMs: 50, connect: old.connect });
  const stopKvLoad = await startKvLoad(cluster, 0, old);
  const holder = await old.connect({ endpoints: [ca1, ca2, ca3].map(({ endpoint }) => endpoint) });
  onTestFinished(() => holder.close());
  const lock = await holder.kv.lock("job", { ttlMs: 60_000 });
  const restartOn = async (program, nodes, { empty = false } = {}) => {
    for (const node of nodes) {
      await node.stop();
      if (empty) wipe(node);
      node.program = program;
      await cluster.start([node]);
      await load.progress();
    }
  };

  // Each release also joins from the other's snapshot.
  await restartOn(CLI, [ca1], { empty: true });
  await restartOn(CLI, [ca2, va1]);
  await seesVoters(ca1, cluster.nodes);
  await restartOn(old.cli, [ca3], { empty: true });
  const { admin } = await connectTo(ca2);
  await eventually(async () => expect(await statusOf(ca2)).toMatchObject({ rules: 1, outdated: [ca3.name, ir1.name] }));
  await expect(admin.upgraded({ timeoutMs: 300 })).rejects.toMatchObject({
    code: "UPGRADE_NEEDED",
    message: expect.stringMatching(/ca-3.*ir-1/),
  });
  const backup = join(scratch(), "half-way.backup");
  const { index } = await admin.backup(backup);
  const restoring = { config: ca1.configFile, node: ca1.name, backup };
  expect(await old.restoreNode({ ...restoring, data: scratch() })).toEqual({ index });

  await restartOn(old.cli, [va1, ca2, ca1]);
  await restartOn(CLI, [ca3, ir1, ca1, va1, ca2]);
  await admin.upgraded({ timeoutMs: 60_000 });
  await load.progress();
  await load.check();
  const registers = await stopKvLoad();
  expect(registers.length).toBeGreaterThan(20);
  expect(unlinearizableKeys(registers)).toEqual([]);
  expect(lock.signal.aborted).toBe(false);
  expect((await holder.kv.get(lock.key)).createRevision).toBe(lock.token);
  await operatorAt(ca1).does("verify");
  for (const node of cluster.nodes) {
    await eventually(async () => expect(await statusOf(node)).toMatchObject({ rules: 2, outdated: [] }));
  }

  // From here on the first release refuses the cluster's data, and is told why it cannot join.
  await admin.backup(`${backup}.2`);
  await expect(old.restoreNode({ ...restoring, backup: `${backup}.2`, data: scratch() })).rejects.toThrow(
    "newer release",
  );
  await ca3.stop();
  ca3.program = old.cli;
  ca3.start();
  expect([await exitOf(ca3), ca3.lastWords()]).toEqual([1, expect.stringContaining("written by a newer release")]);
  wipe(ca3);
  ca3.start();
  await eventually(() => expect(logOf(ca3)).toContain("format version 2, where this release knows version 1"));
  await eventually(async () => expect((await statusOf(ca1)).outdated).toEqual([ca3.name]));
  await ca3.stop();
  ca3.program = CLI;
  await cluster.start([ca3]);
  await seesVoters(ca1, cluster.nodes);
}, 420_000);

test("the directories and the backup that the first release writes today open whole", async () => {
  const old = await release(FIRST_RELEASE);
  const cluster = await prepareEmbedded([1, 1], {}, () => ({ machines: { tally: new Tally() } }));
  const nodes = [];
  for (const name of cluster.names) {
    wipe(cluster.options(name));
    await old.initNode(cluster.options(name));
    nodes.push(await old.startNode(cluster.options(name)));
    onTestFinished(nodes.at(-1).stop);
  }
  const backup = join(scratch(), "backup");
  const expected = await fill(...nodes.map(({ client }) => client));
  await nodes[0].client.admin.backup(backup);
  await Promise.all(nodes.map((node) => node.stop()));

  // The first release frees its ports a moment after it has stopped.
  for (const name of cluster.names) await eventually(() => cluster.start(name));
  await cluster.node("b1").client.admin.upgraded();
  for (const name of cluster.names) expect(await contentsOf(cluster.node(name).client)).toEqual(expected);

  const restored = await prepareEmbedded([1]);
  const options = { ...restored.options("a1"), data: scratch(), machines: { tally: new Tally() } };
  await current.restoreNode({ ...options, backup });
  restored.options = () => options;
  await restored.start("a1");
  expect(await contentsOf(restored.node("a1").client)).toEqual(expected);
  expect(restored.node("a1").status().rules).toBe(2);
});
