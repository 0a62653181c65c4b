import { join } from "node:path";
import { jetstream, jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import type { Write } from "../../src/bench/load.js";
import { PortFinder } from "../../src/dev/ports.js";
import { FIRST_PORT, type Run } from "../run.js";
import { serve, untilUp } from "./programs.js";

const SUBJECT = "bench";
const REPLICAS = 3;

/** Starts a JetStream stream with three replicas on file storage. Returns a connection to each server. */
export async function startNats(run: Run): Promise<Write[]> {
  const folder = run.folder();
  const finder = new PortFinder(FIRST_PORT);
  const members = [];
  while (members.length < REPLICAS) {
    members.push({
      name: `server${members.length}`,
      port: await finder.take(),
      route: `nats://127.0.0.1:${await finder.take()}`,
    });
  }
  const servers = members.map(({ name, port, route }) => {
    const flags = {
      server_name: name,
      addr: "127.0.0.1",
      port,
      store_dir: join(folder, name),
      cluster_name: "bench",
      cluster: route,
      routes: members.map((member) => member.route).join(),
    };
    const args = Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`);
    return serve(run, "nats-server", ["--jetstream", ...args], join(folder, `${name}.log`));
  });

  const connections = [];
  for (const { port } of members) {
    const connection = await untilUp(servers, () => connect({ servers: `127.0.0.1:${port}` }));
    run.afterStage(() => connection.close());
    connections.push(connection);
  }
  await untilUp(servers, async () => {
    const { streams } = await jetstreamManager(connections[0], { timeout: 2000 });
    await streams.add({ name: SUBJECT, subjects: [SUBJECT], storage: "file", num_replicas: REPLICAS });
  });
  const writes = connections.map((connection): Write => {
    // As patient as the product's client.
    const stream = jetstream(connection, { timeout: 30_000 });
    return (payload) => stream.publish(SUBJECT, payload);
  });
  for (const write of writes) await untilUp(servers, () => write(Buffer.alloc(1), 0));
  return writes;
}
