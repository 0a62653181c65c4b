import { expect, onTestFinished, test } from "vitest";
import { embedded, texts } from "../support/embedded.js";
import { statusOf } from "../support/faults.js";
import { wipe } from "../support/founders.js";
import { Load } from "../support/load.js";
import { exitOf, operatorAt, PATIENT, seesVoters } from "../support/operator.js";
import { startCluster } from "../support/processes.js";
import { eventually } from "../support/wait.js";

test("in origin mode a lost site is evicted, stops when it returns, and is added again; then one is removed", async () => {
  const cluster = await startCluster([1, 1, 1], { settings: PATIENT });
  const [ca, va, ir] = cluster.nodes;
  const { does, fails } = operatorAt(ca);
  const load = await Load.start(cluster, { nodes: [ca], intervalMs: 50 });
  onTestFinished(() => void load.stop());
  await seesVoters(ca, cluster.nodes);
  await does("site", "commit", "origin");
  await eventually(async () => expect((await statusOf(ir)).commit).toBe("origin"));
  await fails(1, "Site ir is up; remove it instead", "site", "evict", "ir", "--accept-loss");

  await ir.stop("SIGKILL");
  await seesVoters(ca, [ca, va]);
  await Promise.all([
    fails(1, "3 of 3 voters must be up, and ir is down", "site", "remove", "ir"),
    fails(2, "their indexes go to other entries", "site", "evict", "ir"),
  ]);
  await eventually(async () => expect((await statusOf(ca)).waitingOn).toEqual(["ir"]));
  expect(await does("site", "evict", "ir", "--accept-loss")).toContain("Evicted ir");
  await load.progress();

  ir.start();
  expect(await exitOf(ir)).toBe(1);
  expect(ir.lastWords()).toContain("site ir was evicted");
  wipe(ir);
  ir.start();
  await does("site", "add", "ir", "--config", ca.configFile, "--wait");
  await does("site", "commit", "majority");
  await load.add(ir, { intervalMs: 50 });
  await load.progress();

  const exit = exitOf(va);
  await does("site", "remove", "va");
  expect(await does("site", "list")).toMatch(/^SITE.*\nca +voter.*\nir +voter.*\n$/);
  await load.progress();
  await load.check([ca, ir]);
  expect(await exit).toBe(0);
});

test("the last of three sites evicts the others, which stop when they return", async () => {
  const cluster = await embedded([1, 1, 1]);
  const { client } = cluster.node("a1");
  await cluster.node("b1").client.append("from b");
  await client.append("from a");
  await cluster.stop("b1", "c1");
  await eventually(() => expect(cluster.node("a1").status().sites).toMatchObject([{}, { up: false }, { up: false }]));
  await client.append("held up", { ack: "site" });

  await expect(client.admin.evictSites(["b", "c"], {})).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
  await expect(client.admin.evictSites(["b"], { acceptLoss: true })).rejects.toMatchObject({
    code: "CHANGE_REFUSED",
    message: expect.stringContaining("site c is down"),
  });
  await operatorAt({ endpoint: cluster.member("a1").client }).does("site", "evict", "b", "c", "--accept-loss");
  expect(await client.append("alone")).toEqual({ index: 4 });

  await cluster.start("b1", "c1");
  for (const name of ["b1", "c1"]) await expect(cluster.node(name).stopped).rejects.toMatchObject({ code: "EVICTED" });
  expect(await texts(client.subscribe({ follow: false }))).toEqual(["from b", "from a", "held up", "alone"]);
  await Promise.all([
    expect(client.admin.removeSite("a")).rejects.toThrow("a is the last site"),
    expect(client.admin.removeNode("a1")).rejects.toThrow("a1 is the last voter"),
  ]);
});
