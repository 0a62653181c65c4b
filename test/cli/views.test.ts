import { expect, test } from "vitest";
import { informedStatus } from "../../src/client/informed.js";
import { embedded } from "../support/embedded.js";
import { PATIENT } from "../support/operator.js";
import { mencius } from "../support/processes.js";
import { eventually } from "../support/wait.js";

test("with a node that was just removed first among the endpoints, commands show the members' view", async () => {
  const cluster = await embedded([3], PATIENT);
  const env = { MENCIUS_ENDPOINTS: cluster.names.map((name) => cluster.member(name).client).join() };
  await cluster.node("a2").client.admin.removeNode("a1");
  await eventually(() => expect(cluster.node("a1").status().joining).toContain("removed"));
  const removed = cluster.node("a1").status();
  const commands = [["member", "list"], ["site", "list"], ["status"], ["verify"]];
  const [members, sites, status, verify] = await Promise.all(commands.map((args) => mencius(args, { env })));
  expect(members.stdout).toMatch(/^SITE.*\na +a2 +voter +up .*\na +a3 +voter +up .*\n$/);
  expect(sites.stdout).toMatch(/\na +voter +up +a[23] +a2, a3\n/);
  expect(status.stdout).toMatch(/Node +a[23] of site a, ready/);
  expect(status.stdout).not.toContain("upgrade");
  expect(verify.stdout).toContain("All 2 nodes agree");

  const onlyRemoved = { status: async () => removed };
  await expect(informedStatus(onlyRemoved, 1)).rejects.toThrow("Ask another node: a1 is removed");
});

test("a list from a node without a majority comes with a warning", async () => {
  const cluster = await embedded([2]);
  await cluster.stop("a2");
  await eventually(() => expect(cluster.node("a1").status().ready).toBe(false));
  const { status, stdout, stderr } = await mencius(["member", "list", "--endpoints", cluster.member("a1").client]);
  expect({ status, stderr }).toEqual({ status: 0, stderr: expect.stringContaining("a1 lacks a majority of site a") });
  expect(stdout).toMatch(/a1 +voter +up .*\n.*a2 +voter +down/);
});
