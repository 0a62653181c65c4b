import type { MachineStatus, MemberStatus, Status } from "../client/types.js";
import type { Connections } from "./connections.js";
import type { Budgets } from "./limits.js";
import type { HttpParts } from "./parts.js";

export interface Sources extends Pick<HttpParts, "config" | "telemetry" | "guard"> {
  readonly status: Status;
  readonly connections: Connections;
  readonly budgets: Budgets;
}

type Value = number | boolean;
type Samples = readonly (readonly [labels: Record<string, string>, value: Value])[];

/** A counter if its name ends in `_total`, else a gauge. */
interface Series {
  readonly name: string;
  readonly help: string;
  readonly labelNames?: readonly string[];
  read(sources: Sources): Value | Samples;
}

/** The metrics that are read at each scrape. Alerts and dashboards rely on these names. */
export const SERIES: readonly Series[] = [
  one("mencius_ready", "1 if the node reaches a majority of its site and has caught up.", ({ status }) => status.ready),
  one("mencius_is_speaker", "1 if the node speaks for its site.", ({ status }) => status.speaker === status.node),
  one("mencius_speaker_term", "How often the site's speaker has changed.", ({ status }) => status.term),
  one("mencius_commit_index", "The last index that the node can serve.", ({ status }) => status.commitIndex),
  one("mencius_first_index", "The earliest index that the node retains.", ({ status }) => status.firstIndex),
  one("mencius_backlog_bytes", "Taken by the site and not yet in the stream.", ({ status }) => status.backlogBytes),
  one("mencius_backlog_limit_bytes", "The setting limits.backlogBytes.", ({ config }) => config.limits.backlogBytes),
  one("mencius_restoring", "1 while the node takes a snapshot from another.", ({ status }) => !!status.restoringFrom),
  one("mencius_joining", "1 until the node, and its site, have a vote.", ({ status }) => !!status.joining),
  by("member", "mencius_waiting_on", "1 while that node or site holds the stream up.", ({ status }) =>
    Object.fromEntries([...status.nodes, ...status.sites].map(({ name }) => [name, status.waitingOn.includes(name)])),
  ),
  {
    name: "mencius_worked_around",
    help: "1 for a node or site whose lane is kept ahead, because it is slow or idle.",
    labelNames: ["member", "why"],
    read: ({ status }) => status.workedAround.map(({ name, why }) => [{ member: name, why }, 1]),
  },
  by("cause", "mencius_speaker_cause", "1 for the reason why the last speaker was replaced.", ({ status }) => ({
    [status.speakerCause || "none"]: 1,
  })),
  one("mencius_load_ratio", "The share of time that the node is busy.", ({ telemetry }) => telemetry.loadPercent / 100),
  byPeer("mencius_peer_up", "1 if messages get to the peer and back.", ({ up }) => up),
  byPeer("mencius_peer_direct", "1 if they need no detour.", ({ direct }) => direct),
  byPeer(
    "mencius_peer_rtt_seconds",
    "The round trip of the direct link; 0 until measured.",
    ({ rttMs }) => rttMs / 1000,
  ),
  byMachine("mencius_machine_applied_index", "How far the state machine has applied.", (each) => each.appliedIndex),
  byMachine("mencius_machine_halted", "1 if the state machine has stopped on this node.", ({ halted }) => !!halted),
  by("level", "mencius_sent_bytes_total", "Bytes sent to peers.", ({ telemetry }) => telemetry.sentBytes),
  by("port", "mencius_received_bytes_total", "Bytes received.", ({ telemetry }) => telemetry.receivedBytes),
  one("mencius_dropped_frames_total", "Malformed or foreign frames dropped.", ({ status }) => status.droppedFrames),
  by("reason", "mencius_refusals_total", "Calls and connections turned away.", ({ telemetry }) => telemetry.refusals),
  one("mencius_denied_keys_total", "Handshakes refused for an unknown key.", ({ guard }) => guard?.deniedKeys ?? 0),
  one("mencius_connections", "Connections to the client port.", ({ telemetry }) => telemetry.connections),
  one(
    "mencius_subscriptions",
    "Subscriptions and watches waiting for news.",
    ({ telemetry }) => telemetry.subscriptions + telemetry.watches.count,
  ),
  one("mencius_http_connections", "Connections to the HTTP port.", ({ connections }) => connections.count),
  one("mencius_http_streams", "Open event streams.", ({ budgets }) => budgets.streams.used + budgets.watches.used),
  by("kind", "mencius_http_in_flight_bytes", "Held for open requests and unread replies.", ({ budgets }) => ({
    requests: budgets.requests.used,
    replies: budgets.replies.used,
  })),
];

function one(name: string, help: string, read: (sources: Sources) => Value): Series {
  return { name, help, read };
}

function by(label: string, name: string, help: string, values: (sources: Sources) => Record<string, Value>): Series {
  const read = (sources: Sources): Samples =>
    Object.entries(values(sources)).map(([key, value]) => [{ [label]: key }, value]);
  return { name, help, labelNames: [label], read };
}

function byMachine(name: string, help: string, pick: (machine: MachineStatus) => Value): Series {
  return by("machine", name, help, ({ status }) =>
    Object.fromEntries(status.machines.map((machine) => [machine.name, pick(machine)])),
  );
}

function byPeer(name: string, help: string, pick: (peer: MemberStatus) => Value): Series {
  const samples = (level: string, members: readonly MemberStatus[], self: string): Samples =>
    members.filter((peer) => peer.name !== self).map((peer) => [{ level, peer: peer.name }, pick(peer)]);
  const read = ({ status }: Sources) => [
    ...samples("lan", status.nodes, status.node),
    ...samples("wan", status.sites, status.site),
  ];
  return { name, help, labelNames: ["level", "peer"], read };
}
