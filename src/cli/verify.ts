import type { Command } from "commander";
import type { Channel } from "../client/channel.js";
import { clientOn, openChannel } from "../client/client.js";
import { MenciusError } from "../client/errors.js";
import type { Endpoint, Status } from "../client/types.js";
import { messageOf } from "../common/text.js";
import { clusterCommand, type TargetOptions, withClient } from "./options.js";
import { jsonLine, table } from "./output.js";

interface Finding {
  readonly node: string;
  readonly commitIndex?: number;
  readonly hash?: string;
  readonly verdict: "agrees" | "differs" | "unchecked";
  readonly reason?: string;
}

interface Witness {
  readonly status: Status;
  readonly channel: Channel;
}

export function addVerify(program: Command): void {
  clusterCommand(program, "verify", "check that every node of every site holds the same stream", 5000)
    .option("--json", "print one JSON object")
    .action(async (options: TargetOptions & { json?: boolean }) => {
      const { endpoints } = await withClient(options, (client) => client.status());
      const findings = await verify(endpoints, options.timeout);
      const doubts = findings.filter(({ verdict }) => verdict !== "agrees");
      if (options.json) process.stdout.write(jsonLine({ agree: doubts.length === 0, nodes: findings }));
      else console.log(describe(findings));
      if (doubts.length > 0) {
        throw new MenciusError("VERIFY_FAILED", doubts.map(({ node, verdict }) => `${node}: ${verdict}`).join(", "));
      }
      if (!options.json) console.log(`\nAll ${findings.length} nodes agree.`);
    });
}

/** Nodes are at different indexes while the stream flows, so each is compared with the one that is furthest. */
async function verify(endpoints: readonly Endpoint[], timeoutMs: number): Promise<Finding[]> {
  const visits = endpoints.map((endpoint) => ({ node: endpoint.node, visit: visit(endpoint, timeoutMs) }));
  const settled = await Promise.allSettled(visits.map((each) => each.visit));
  const witnesses = settled.flatMap((result) => (result.status === "fulfilled" ? [result.value] : []));
  const [furthest] = witnesses.toSorted((a, b) => b.status.commitIndex - a.status.commitIndex);

  const judge = async ({ node, visit }: (typeof visits)[number]): Promise<Finding> => {
    try {
      const { commitIndex, hash } = (await visit).status;
      const expected = commitIndex === 0 ? "" : (await furthest?.channel.ask({ hashAt: commitIndex }, {}))?.hash;
      return { node, commitIndex, hash, verdict: hash === expected ? "agrees" : "differs" };
    } catch (error) {
      return { node, verdict: "unchecked", reason: messageOf(error) };
    }
  };
  const findings = await Promise.all(visits.map(judge));
  for (const { channel } of witnesses) channel.close();
  return findings;
}

async function visit({ node, address }: Endpoint, timeoutMs: number): Promise<Witness> {
  const channel = await openChannel({ endpoints: [address], timeoutMs });
  try {
    const status = await clientOn(channel).status();
    if (status.node !== node) throw new Error(`${status.node} answered at ${address}`);
    return { status, channel };
  } catch (error) {
    channel.close();
    throw error;
  }
}

function describe(findings: readonly Finding[]): string {
  const rows = findings.map(({ node, commitIndex, hash, verdict, reason }) => {
    return [node, commitIndex ?? "-", hash || "-", reason ? `${verdict}: ${reason}` : verdict];
  });
  return table([["NODE", "INDEX", "HASH", "VERDICT"], ...rows]);
}
