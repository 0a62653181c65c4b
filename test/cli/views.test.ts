import { Command } from "commander";
import { expect, test, vi } from "vitest";
import { addMembership } from "../../src/cli/membership.js";
import { addStatus } from "../../src/cli/status.js";
import { addVerify } from "../../src/cli/verify.js";
import { informedStatus } from "../../src/client/informed.js";
import { embedded } from "../support/embedded.js";
import { PATIENT } from "../support/operator.js";
import { mencius } from "../support/processes.js";
import { eventually } from "../support/wait.js";

/** Runs commands in this process, since a removed node may stop before a new process has started. */
async function outputOf(commands: string[][], endpoints: string): Promise<string> {
  const parts = [];
  const spies = [
    vi.spyOn(process.stdout, "write").mockImplementation((text) => parts.push(text) > 0),
    vi.spyOn(console, "log").mockImplementation((text) => void parts.push(`${text}\n`)),
  ];
  const run = (args) => {
    const program = new Command();
    for (const add of [addMembership, addStatus, addVerify]) add(program);
    return program.parseAsync([...args, "--endpoints", endpoints, "--timeout", "30s"], { from: "user" });
  };
  try {
    await Promise.all(commands.map(run));
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
  return parts.join("");
}

test("with a node that was just removed first among the endpoints, commands show the members' view", async () => {
  const cluster = await embedded([3], PATIENT);
  const endpoints = cluster.names.map((name) => cluster.member(name).client).join();
  await cluster.node("a2").client.admin.removeNode("a1");
  await eventually(() => expect(cluster.node("a1").status().joining).toContain("removed"));
  // The speaker no longer reports to it, so it soon takes every node for down.
  await eventually(() =>
    expect(
      cluster
        .node("a1")
        .status()
        .topology[0].nodes.filter(({ up }) => up),
    ).toEqual([]),
  );
  const removed = cluster.node("a1").status();
  const commands = [["member", "list"], ["site", "list"], ["status"], ["verify"]];
  const output = await outputOf(commands, endpoints);
  expect(output).toMatch(/CLIENT PORT\na +a2 +voter +up .*\na +a3 +voter +up /);
  expect(output).toMatch(/\na +voter +up +a[23] +a2, a3\n/);
  expect(output).toMatch(/Node +a[23] of site a, ready/);
  expect(output).toContain("All 2 nodes agree");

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
