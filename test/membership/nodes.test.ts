import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { loadConfig } from "../../src/config/load.js";
import { readTrust } from "../../src/security/files.js";
import { KeyFolder } from "../../src/security/keygen.js";
import { embedded, prepareEmbedded, texts } from "../support/embedded.js";
import { foundWith } from "../support/founders.js";
import { Load } from "../support/load.js";
import { connectTo, exitOf, hasJoined, operatorAt, PATIENT, seesVoters } from "../support/operator.js";
import { mencius, prepareCluster } from "../support/processes.js";
import { scratch } from "../support/scratch.js";

test("nodes are replaced and removed under a client that knows only one of them", async () => {
  const cluster = await prepareCluster([5], { settings: PATIENT });
  const [one, two, three, four, five] = cluster.nodes;
  const file = await foundWith(cluster, [one, two, three]);
  const { does, fails } = operatorAt(two);
  const load = await Load.start(cluster, { nodes: [one], others: [], intervalMs: 50 });
  onTestFinished(() => void load.stop());
  await load.progress();

  await three.stop("SIGKILL");
  await seesVoters(two, [one, two]);
  await Promise.all([
    fails(1, "without a quorum: 2 of 2 voters must be up, and ca-3 is down", "member", "remove", "ca-1"),
    fails(1, "ca-1 is up; stop it first", "member", "replace", "ca-1", "--config", file),
    fails(1, "has a node named ca-2 already", "member", "replace", "ca-3", "ca-2", "--config", file),
    fails(2, 'no node named "ca-9"', "member", "remove", "ca-9"),
  ]);
  four.start();
  expect(await does("member", "replace", "ca-3", "ca-4", "--config", file, "--wait")).toBe(
    "ca-3 is removed\nca-4 has joined\n",
  );

  // The node that was down learns of its removal when it returns.
  three.start();
  five.start();
  const exits = [three, one].map(exitOf);
  await does("member", "replace", "ca-1", "ca-5", "--config", file);
  expect(await Promise.all(exits)).toEqual([0, 0]);
  expect(existsSync(join(one.data, "log"))).toBe(true);
  await load.progress();

  await seesVoters(two, [two, four, five]);
  expect(await does("member", "remove", "ca-4")).toBe("ca-4 is removed\n");
  await hasJoined(five);
  await load.progress();
  await load.check([two, five]);
});

test("a node that is down moves to other addresses, and an empty node speaks for no cluster", async () => {
  const cluster = await prepareCluster([3]);
  const [one, two, spare] = cluster.nodes;
  await foundWith(cluster, [one]);
  const { admin } = await connectTo(one);
  const addressesOf = ({ ports }) =>
    Object.fromEntries(["lan", "wan", "client"].map((port) => [port, `127.0.0.1:${ports[port]}`]));
  await admin.addNode({ name: two.name, ...addressesOf(spare) });
  two.start();
  await expect((await connectTo(two)).admin.removeNode(one.name, { timeoutMs: 2000 })).rejects.toThrow(
    "Ask another node",
  );

  await admin.replaceNode(two.name, { name: two.name, ...addressesOf(two) });
  await admin.joined(two.name);
  expect(await (await connectTo(two)).append("moved")).toEqual({ index: 1 });
});

test("a secured cluster takes a node with new keys, on an admin's order only", async () => {
  const directory = join(scratch(), "keys");
  const credentials = join(directory, "clients/admin.json");
  const app = join(directory, "clients/app.json");
  const cluster = await prepareCluster([2], { settings: { security: { directory } }, credentials });
  const [one, two] = cluster.nodes;
  const config = await loadConfig(one.configFile);
  const [site] = config.sites;
  await new KeyFolder(directory).create({ ...config, sites: [{ ...site, nodes: site.nodes.slice(0, 1) }] });
  const file = await foundWith(cluster, [one]);
  const { does, fails } = operatorAt(one);
  const writer = await connectTo(one, { credentials: app });
  await writer.append("before");

  expect((await mencius(["keygen", "nodes", "--config", file])).stdout).toContain("nodes/ca-2.json");
  // A node that dials before its key is trusted would wait 10 s to try again.
  await Promise.all([
    sleep(1200),
    fails(1, '"admin"', "member", "add", "ca-2", "--config", file, "--credentials", app),
  ]);
  two.start();
  await expect(writer.admin.backup(join(directory, "backup"))).rejects.toMatchObject({ code: "PERMISSION_DENIED" });
  await does("member", "add", "ca-2", "--config", file, "--wait", "--credentials", credentials);
  const reader = await connectTo(two, { credentials: app });
  expect(await texts(reader.subscribe({ from: 1 }), 1)).toEqual(["before"]);

  await does("member", "remove", "ca-1", "--credentials", credentials);
  expect((await mencius(["keygen", "revoke", "ca-1", "--config", file])).status).toBe(0);
  expect(readTrust(join(directory, "trust.json")).nodes.map(({ name }) => name)).toEqual(["ca-2"]);
  expect(await writer.append("after")).toEqual({ index: 2 });
});

test("orders with odd names, addresses or files are refused, and a replacement need not be waited for", async () => {
  const cluster = await embedded([1]);
  const { admin } = cluster.node("a1").client;
  const node = { name: "a2", lan: "127.0.0.1:1", wan: "127.0.0.1:2", client: "127.0.0.1:3" };
  for (const call of [
    () => admin.addNode({ ...node, name: " a2" }),
    () => admin.addNode({ ...node, name: "e\u0301" }),
    () => admin.addNode({ ...node, wan: node.lan }),
    () => admin.addSite({ name: "b", nodes: "b1" }),
    () => admin.joined("a1", { timeoutMs: "soon" }),
  ]) {
    await expect(call()).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
  }

  const { config } = await prepareEmbedded([2]);
  const file = join(scratch(), "cluster.json");
  const { does, fails } = operatorAt({ endpoint: cluster.member("a1").client });
  writeFileSync(file, JSON.stringify({ ...config, cluster: "other" }));
  await fails(2, "is for the cluster other", "member", "add", "a2", "--config", file);
  writeFileSync(file, JSON.stringify(config));
  expect(await does("member", "replace", "a1", "a2", "--config", file, "--no-wait")).toContain("a1 is up; remove it");
  expect(
    cluster
      .node("a1")
      .status()
      .topology[0].nodes.map(({ role }) => role),
  ).toEqual(["voter", "invited"]);
});
