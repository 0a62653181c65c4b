import { once } from "node:events";
import { expect, onTestFinished } from "vitest";
import type { LocalNode } from "../../src/dev/local-node.js";
import { connect } from "../../src/index.js";
import { statusOf } from "./faults.js";
import { endpoints, mencius } from "./processes.js";
import { eventually } from "./wait.js";

/** For tests of what is refused when: on a busy machine, a live member must not look down. */
export const PATIENT = { lan: { timeoutMs: 1000 }, wan: { timeoutMs: 1500 } };

/** Runs the built command against some nodes. */
export function operatorAt(...nodes: Pick<LocalNode, "endpoint">[]) {
  const run = (args: string[]) => mencius([...args, ...endpoints(...nodes), "--timeout", "60s"]);
  return {
    /** Resolves with the output of a command that must succeed. */
    async does(...args: string[]): Promise<string> {
      const { status, stdout, stderr } = await run(args);
      expect(status, `${args.join(" ")}: ${stderr}`).toBe(0);
      return stdout;
    },
    async fails(status: number, reason: string, ...args: string[]): Promise<void> {
      expect(await run(args)).toMatchObject({ status, stdout: "", stderr: expect.stringContaining(reason) });
    },
  };
}

/** A client that knows one node, and is closed when the test ends. */
export async function connectTo({ endpoint }: LocalNode, options = {}) {
  const client = await connect({ endpoints: [endpoint], timeoutMs: 60_000, ...options });
  onTestFinished(() => client.close());
  return client;
}

/** Resolves with the status that a running node will exit with. */
export async function exitOf(node: LocalNode): Promise<number> {
  return (await once(node.child, "exit"))[0];
}

/** Resolves once `witness` sees exactly these nodes as voters that are up, and their sites too. */
export function seesVoters(witness: LocalNode, nodes: LocalNode[]): Promise<void> {
  return eventually(async () => {
    const sites = (await statusOf(witness)).topology.filter(({ role }) => role === "voter");
    const voters = sites.flatMap((site) => site.nodes.filter(({ up, role }) => up && role === "voter"));
    expect(voters.map(({ name }) => name).sort()).toEqual(nodes.map(({ name }) => name).sort());
  });
}

/** Resolves once a node that was started votes, in a site that does. */
export function hasJoined(node: LocalNode): Promise<void> {
  return eventually(async () => expect(await statusOf(node)).toMatchObject({ ready: true, joining: "" }));
}
