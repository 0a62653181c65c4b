import { join } from "node:path";
import { onTestFinished } from "vitest";
import { PortFinder } from "../../src/dev/ports.js";
import { connect, initNode, startNode } from "../../src/index.js";
import { firstPort, scratch } from "./scratch.js";

/** A cluster inside the test's own process, with real sockets and disks. Sites are a, b, c; nodes a1, a2, a3. */
export async function embedded(shape: number[], settings: object = {}, nodeOptions = undefined) {
  const cluster = await prepareEmbedded(shape, settings, nodeOptions);
  await cluster.start(...cluster.names);
  return cluster;
}

/** The same, not yet started. With `http: true` among the settings, each node gets an HTTP port. */
export async function prepareEmbedded(
  shape: number[],
  { http = false, ...settings } = {},
  nodeOptions = (_name: string) => ({}),
) {
  const root = scratch();
  const finder = new PortFinder(firstPort());
  const address = async () => `127.0.0.1:${await finder.take()}`;
  const sites = [];
  for (const [rank, size] of shape.entries()) {
    const site = { name: String.fromCharCode(97 + rank), nodes: [] };
    for (let number = 1; number <= size; number++) {
      site.nodes.push({
        name: site.name + number,
        lan: await address(),
        wan: await address(),
        client: await address(),
        http: http ? await address() : undefined,
      });
    }
    sites.push(site);
  }
  const config = { cluster: "test", log: { level: "silent" }, ...settings, sites };
  const members = sites.flatMap((site) => site.nodes);
  const running = new Map();
  const cluster = {
    config,
    names: members.map(({ name }) => name),
    member: (name: string) => members.find((member) => member.name === name),
    options: (node: string) => ({ config, node, data: join(root, node), ...nodeOptions(node) }),
    node: (name: string) => running.get(name),
    async start(...names: string[]) {
      for (const name of names) running.set(name, await startNode(cluster.options(name)));
    },
    async stop(...names: string[]) {
      await Promise.all(names.map((name) => running.get(name)?.stop()));
    },
    async connect(names: string | string[], options = {}) {
      const client = await connect({
        endpoints: [names].flat().map((name) => cluster.member(name).client),
        ...options,
      });
      onTestFinished(() => client.close());
      return client;
    },
  };
  onTestFinished(async () => void (await Promise.allSettled([...running.values()].map((node) => node.stop()))));
  for (const { name } of members) await initNode(cluster.options(name));
  return cluster;
}

/** The text of the first `count` entries of a subscription, or of all. */
export async function texts(entries: AsyncIterable<{ data: Uint8Array }>, count = Infinity): Promise<string[]> {
  const found = [];
  for await (const { data } of entries) if (found.push(Buffer.from(data).toString()) >= count) break;
  return found;
}
