import { join } from "node:path";
import { Etcd3 } from "etcd3";
import type { RttMs } from "../../src/bench/floors.js";
import type { Write } from "../../src/bench/load.js";
import { PortFinder } from "../../src/dev/ports.js";
import { LinkProxy } from "../../src/dev/proxy.js";
import { keyOf } from "../built.js";
import type { Resources } from "../resources.js";
import { FIRST_PORT } from "../run.js";
import { type Server, serve, untilUp } from "./programs.js";

const url = (port: number) => `http://127.0.0.1:${port}`;

export interface Member {
  readonly client: Etcd3;
  readonly clientUrl: string;
  readonly peerUrl: string;
  readonly data: string;
  server: Server;
  /** Starts it again, and resolves when it is healthy. */
  start(): Promise<void>;
}

/** Starts etcd on its default settings, led by member `leader`. */
export async function startMembers(run: Resources, size: number, leader = 0, rttMs?: RttMs): Promise<Member[]> {
  const folder = run.folder();
  const finder = new PortFinder(FIRST_PORT);
  const members = [];
  while (members.length < size) {
    const [client, peer] = [await finder.take(), await finder.take()];
    members.push({ name: `member${members.length}`, client, peer, advertised: rttMs ? await finder.take() : peer });
  }

  // All members dial a peer at the one address that it advertises. Only this header tells its proxy who is calling.
  const senderOf = (chunk: Buffer) => {
    const sender = /^X-PeerURLs: *(\S+)\r$/im.exec(chunk.toString("latin1"))?.[1];
    return members.findIndex(({ advertised }) => url(advertised) === sender);
  };
  for (const [rank, { advertised, peer }] of rttMs ? members.entries() : []) {
    const oneWayMsOf = (chunk: Buffer) => (senderOf(chunk) < 0 ? undefined : rttMs(senderOf(chunk), rank) / 2);
    const proxy = await LinkProxy.open(advertised, peer, 0, { oneWayMsOf });
    run.afterStage(() => proxy.close());
  }

  const serveMember = (rank: number, state: "new" | "existing") => {
    const { name, client, peer, advertised } = members[rank];
    const flags = {
      name,
      "data-dir": join(folder, name),
      "listen-client-urls": url(client),
      "advertise-client-urls": url(client),
      "listen-peer-urls": url(peer),
      "initial-advertise-peer-urls": url(advertised),
      "initial-cluster": members.map((member) => `${member.name}=${url(member.advertised)}`).join(),
      "initial-cluster-state": state,
    };
    const args = Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`);
    return serve(run, "etcd", args, join(folder, `${name}.log`));
  };
  const servers = members.map((_, rank) => serveMember(rank, "new"));
  for (const { client } of members) await untilHealthy(servers, url(client));

  const clients = members.map(({ client }) => new Etcd3({ hosts: url(client) }));
  for (const client of clients) run.afterStage(() => client.close());
  await untilUp(servers, () => moveLeader(clients, leader));
  return members.map(({ name, client, advertised }, rank) => ({
    client: clients[rank],
    clientUrl: url(client),
    peerUrl: url(advertised),
    data: join(folder, name),
    server: servers[rank],
    async start() {
      this.server = serveMember(rank, "existing");
      await untilHealthy([this.server], url(client));
    },
  }));
}

/** The same, with a connection to each member for a load. */
export async function startEtcd(run: Resources, size: number, leader = 0, rttMs?: RttMs): Promise<Write[]> {
  const members = await startMembers(run, size, leader, rttMs);
  return members.map(
    ({ client }) =>
      (value, number) =>
        client.kv.put({ key: Buffer.from(keyOf(number)), value }),
  );
}

function untilHealthy(servers: Server[], clientUrl: string): Promise<void> {
  return untilUp(servers, async () => {
    const response = await fetch(`${clientUrl}/health`, { signal: AbortSignal.timeout(2000) });
    if (!response.ok) throw new Error(await response.text());
  });
}

async function moveLeader(clients: Etcd3[], wanted: number): Promise<void> {
  const statuses = await Promise.all(clients.map((client) => client.maintenance.status()));
  const targetID = statuses[wanted].header.member_id;
  if (statuses.every(({ leader }) => leader === targetID)) return;
  const present = statuses.findIndex(({ header, leader }) => header.member_id === leader);
  await clients[present]?.maintenance.moveLeader({ targetID });
  throw new Error("etcd's leader has not moved yet");
}
