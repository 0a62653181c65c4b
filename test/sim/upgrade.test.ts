// The step from one version of the rules to the next. test/upgrade does the same with the real first release.
import { expect, test } from "vitest";
import { Cluster } from "./cluster.js";
import { cutOff, give, until, write } from "./script.js";
import { hideVersion } from "./upgrade.js";

const upgradesAt = (node) => node.replica.site.membership.upgrades;
const outdatedAt = (node) => node.replica.envoy.versions.outdated(node.replica.site.membership, node.nowMs());

test("the rules change once every node knows them, at one index, and not before", async () => {
  const cluster = await Cluster.start({ rules: 1, shape: [3, 1, 2] });
  const [a1, a2, , , , c2] = cluster.nodes;
  hideVersion(c2);
  const client = cluster.addClient(a1, true);
  await write(cluster, client, 30);
  await cluster.run(4000);
  expect(outdatedAt(a2)).toEqual(["c2"]);
  for (const node of cluster.nodes) expect([upgradesAt(node), node.onDisk.identity.rules]).toEqual([[], 1]);

  c2.crash();
  await cluster.run(5000);
  expect([outdatedAt(a2), upgradesAt(a1)]).toEqual([["c2"], []]);

  await c2.start();
  await until(cluster, () => cluster.nodes.every((node) => upgradesAt(node).length > 0));
  await write(cluster, client, 5);
  await cluster.settle();
  for (const node of cluster.nodes) {
    expect([upgradesAt(node), node.onDisk.identity.rules, outdatedAt(node)]).toEqual([[30], 2, []]);
  }
});

test("no frame or record of the first version ever shows the upgrade", async () => {
  const cluster = await Cluster.start({ rules: 1, shape: [3, 3] });
  let shown = 0;
  const knowsOfIt = ({ site }) => site.membership.upgrades.length > 0 || site.wan.holdsValues;
  // Nobody writes, so the stop sign is the only value that the sites can hold.
  for (let step = 0; step < 4000; step++) {
    await cluster.run(1);
    for (const node of cluster.nodes.filter(({ replica, isWriting }) => !isWriting && knowsOfIt(replica))) {
      shown++;
      expect([node.onDisk.identity.rules, node.replica.envoy.encode({})[0]]).toEqual([2, 2]);
    }
  }
  expect(shown).toBeGreaterThan(1000);
});

test("a node that is too old is not admitted, and is named; once upgraded it joins", async () => {
  const cluster = await Cluster.start({ rules: 2, shape: [3] });
  const [a1, , a3] = cluster.nodes;
  await write(cluster, cluster.addClient(a1, true), 5);
  a3.wipe();
  await a3.start();
  hideVersion(a3);
  await cluster.run(3000);
  expect([a1.replica.site.nodes.epoch, outdatedAt(a1)]).toEqual([0, ["a3"]]);

  a3.crash();
  await a3.start();
  await until(cluster, () => cluster.operator.isVoter(a3));
  await cluster.settle();
  expect(a3.onDisk.identity.rules).toBe(2);
});

test("evicted sites of the first release are told so, though the survivor has moved to new rules", async () => {
  const cluster = await Cluster.start({ rules: 1, shape: [1, 1, 1] });
  const [a1, ...lost] = cluster.nodes;
  for (const node of lost) {
    hideVersion(node);
    const receive = node.engine.receive.bind(node.engine);
    node.engine.receive = (level, bytes) => bytes[0] === 1 && receive(level, bytes);
  }
  await write(cluster, cluster.addClient(a1, true), 5);
  const heal = cutOff(cluster, (node) => node === a1);
  for (const node of lost) cluster.operator.doomed.add(Object.assign(node, { isOutcast: true }));
  await cluster.run(4000);
  await give(cluster, a1, { evict: ["b", "c"] });
  await until(cluster, () => upgradesAt(a1).length > 0);
  heal();
  await until(cluster, () => lost.every(({ fate }) => fate === "evicted"));
});
