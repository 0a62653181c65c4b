import type { Command } from "commander";
import { MenciusError } from "../client/errors.js";
import { informedStatus } from "../client/informed.js";
import type { Finding } from "../client/verify.js";
import { clusterCommand, type TargetOptions, withClient } from "./options.js";
import { jsonLine, table } from "./output.js";

export function addVerify(program: Command): void {
  clusterCommand(program, "verify", "check that every node of every site holds the same stream and state", 5000)
    .option("--json", "print one JSON object")
    .option("--stream-only", "leave out the state, which each node has to read in full")
    .action(async (options: TargetOptions & { json?: boolean; streamOnly?: boolean }) => {
      const status = await withClient(options, (client, { timeoutMs }) => informedStatus(client, timeoutMs));
      const { credentials, timeout: timeoutMs, streamOnly } = options;
      const { verify } = await import("../client/verify.js");
      const findings = await verify(status, { credentials, timeoutMs }, !streamOnly);
      const doubts = findings.filter(({ verdict }) => verdict !== "agrees");
      if (options.json) process.stdout.write(jsonLine({ agree: doubts.length === 0, nodes: findings }));
      else console.log(describe(findings));
      if (doubts.length > 0) {
        throw new MenciusError("VERIFY_FAILED", doubts.map(({ node, verdict }) => `${node}: ${verdict}`).join(", "));
      }
      if (!options.json) console.log(`\nAll ${findings.length} nodes agree.`);
    });
}

function describe(findings: readonly Finding[]): string {
  const rows = findings.map(({ node, commitIndex, hash, verdict, reason }) => {
    return [node, commitIndex ?? "-", hash || "-", reason ? `${verdict}: ${reason}` : verdict];
  });
  return table([["NODE", "INDEX", "HASH", "VERDICT"], ...rows]);
}
