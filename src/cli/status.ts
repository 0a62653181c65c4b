import type { Command } from "commander";
import { InvalidArgumentError } from "../client/errors.js";
import type { Endpoint, MemberStatus, Status } from "../client/types.js";
import { quote } from "../common/text.js";
import { clusterCommand, ofSite, type TargetOptions, withClient } from "./options.js";
import { jsonLine, table } from "./output.js";

export function addStatus(program: Command): void {
  clusterCommand(program, "status", "show a node's health, and what the stream is waiting on", 5000)
    .option("--json", "print one JSON object")
    .action(async (options: TargetOptions & { json?: boolean }) => {
      const status = await withClient(options, (client) => client.status());
      process.stdout.write(options.json ? jsonLine(status) : describe(status));
    });

  const speaker = program.command("speaker").description("manage a site's speaker");
  clusterCommand(speaker, "transfer <node>", "make NODE the speaker of its site").action(
    async (node: string, options: TargetOptions) => {
      await withClient(
        options,
        (client) => client.transferSpeaker(node),
        (all) => ofSite(all, siteOf(all, node)),
      );
      console.log(`${node} is the speaker`);
    },
  );
}

function siteOf(all: readonly Endpoint[], node: string): string {
  const found = all.find((endpoint) => endpoint.node === node);
  if (found) return found.site;
  throw new InvalidArgumentError(
    `No node is named ${quote(node)}; the nodes are ${all.map((each) => each.node).join(", ")}`,
  );
}

function describe(status: Status): string {
  const { cluster, site, node, commit, speaker, ready, commitIndex, waitingOn, backlogBytes, droppedFrames } = status;
  const ownNodes = status.topology.find(({ name }) => name === site)?.nodes ?? [];
  const roleOf = (kind: string, name: string) => {
    const role = (kind === "site" ? status.topology : ownNodes).find((each) => each.name === name)?.role;
    return role && role !== "voter" ? ` (${role})` : "";
  };
  const row = (kind: string, self: string) => (member: MemberStatus) => [
    `${kind} ${member.name}${roleOf(kind, member.name)}`,
    member.up ? (member.direct ? "up" : "up, by a detour") : "down",
    member.up && member.name !== self ? `${member.rttMs.toFixed(1)} ms` : "",
  ];
  const summary = table([
    ["Cluster", `${cluster} (${commit} commit)`],
    ["Node", `${node} of site ${site}, ${ready ? "ready" : "not ready"}`],
    ["Speaker", status.speakerCause ? `${speaker} (last hand-over: ${status.speakerCause})` : speaker],
    ...(status.deputy ? [["Deputy", status.deputy]] : []),
    ["Commit index", commitIndex],
    ["First index", status.firstIndex],
    ["Waiting on", waitingOn.join(", ") || "nobody"],
    [
      "Working around",
      status.workedAround.map(({ kind, name, why }) => `${kind} ${name} (${why})`).join(", ") || "nobody",
    ],
    ["Backlog", `${backlogBytes} bytes`],
    ["Dropped frames", droppedFrames],
    ...(status.outdated.length > 0 ? [["Still to upgrade", status.outdated.join(", ")]] : []),
    ...(status.joining ? [["Joining", status.joining]] : []),
    ...(status.restoringFrom ? [["Snapshot from", status.restoringFrom]] : []),
    ...status.machines.filter(({ halted }) => halted).map(({ name, halted }) => [`Halted: ${name}`, halted]),
  ]);
  const members = [...status.nodes.map(row("node", node)), ...status.sites.map(row("site", site))];
  return `${summary}\n\n${table([["MEMBER", "STATE", "ROUND TRIP"], ...members])}\n`;
}
