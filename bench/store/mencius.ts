import { rmSync } from "node:fs";
import type { Client } from "../../src/client/types.js";
import { LocalCluster } from "../../src/dev/local-cluster.js";
import type { LocalNode } from "../../src/dev/local-node.js";
import { connect } from "../built.js";
import type { Resources } from "../resources.js";
import { FIRST_PORT } from "../run.js";
import { untilUp } from "../systems/programs.js";
import type { Cluster, ClusterOptions, Session } from "./system.js";

/** A slow call is to be measured, not given up. */
const TIMEOUT_MS = 60_000;

export interface MenciusCluster extends Cluster {
  readonly nodes: LocalNode[];
}

export interface MenciusSession extends Session {
  readonly client: Client;
}

export async function startCluster(
  resources: Resources,
  { settings, preload }: ClusterOptions,
): Promise<MenciusCluster> {
  const cluster = new LocalCluster({ shape: [3], root: resources.folder(), firstPort: FIRST_PORT, settings });
  resources.afterStage(() => cluster.stop("SIGKILL"));
  await cluster.prepare();
  const { nodes } = cluster;
  if (preload) for (const node of nodes) node.env = { NODE_OPTIONS: `--import=${preload}` };
  await cluster.start();
  await withClient(nodes[0], ({ admin }) => admin.upgraded());

  return {
    nodes,
    endpoints: nodes.map(({ endpoint }) => endpoint),
    get pids() {
      return nodes.map(({ child }) => child?.pid);
    },
    kill: (rank) => nodes[rank].stop("SIGKILL"),
    async replace(rank) {
      const { name, data, ports } = nodes[rank];
      const [lan, wan, client] = [ports.lan, ports.wan, ports.client].map((port) => `127.0.0.1:${port}`);
      rmSync(data, { recursive: true });
      // It is refused until the others have seen that the node is down.
      await withClient(nodes[0], ({ admin }) => untilUp([], () => admin.replaceNode(name, { name, lan, wan, client })));
    },
    async start(rank) {
      await cluster.start([nodes[rank]]);
      await withClient(nodes[0], ({ admin }) => admin.joined(nodes[rank].name, { timeoutMs: TIMEOUT_MS }));
    },
    countAt: (rank, prefix) =>
      withClient(nodes[rank], async (client) => {
        const count = await client.kv.count({ prefix }, { consistency: "local" });
        const { node } = await client.status();
        if (node !== nodes[rank].name) throw new Error(`${node} answered in place of ${nodes[rank].name}`);
        return count;
      }),
  };
}

async function withClient<T>({ endpoint }: LocalNode, use: (client: Client) => Promise<T>): Promise<T> {
  const client = await connect({ endpoints: [endpoint], timeoutMs: TIMEOUT_MS });
  return use(client).finally(() => client.close());
}

export async function openSession(endpoints: string[], onError: (error: unknown) => void): Promise<MenciusSession> {
  const client: Client = await connect({ endpoints, timeoutMs: TIMEOUT_MS });
  const { kv } = client;
  let paused: Promise<void> | undefined;
  return {
    client,
    put: (key, value) => kv.put(key, value),
    putAll: (puts) =>
      kv.txn({ success: puts.map(({ key, value, lease }) => ({ put: key, value, lease: lease as number })) }),
    get: async (key) => (await kv.get(key))?.value,
    count: (prefix) => kv.count({ prefix }),
    async *pages(prefix, limit) {
      let page = await kv.range({ prefix }, { limit });
      const { revision } = page;
      yield page.items;
      while (page.next) {
        page = await kv.range({ prefix, start: page.next }, { limit, revision });
        yield page.items;
      }
    },
    deletePrefix: async (prefix) => (await kv.delete({ prefix })).deleted,
    grant: (ttlSeconds) => kv.grant(1000 * ttlSeconds),
    keep: async (ttlSeconds) => (await kv.lease(1000 * ttlSeconds)).id,
    async watch(keys, onChange) {
      const follow = async () => {
        for await (const { type, value } of kv.watch(keys)) {
          if (paused) await paused;
          onChange({ deleted: type === "delete", value });
        }
      };
      follow().catch(onError);
    },
    pauseWatches() {
      let resume: () => void;
      paused = new Promise((resolve) => {
        resume = resolve;
      });
      return resume;
    },
    lock: (name, ttlSeconds) => kv.lock(name, { ttlMs: 1000 * ttlSeconds }),
    async position() {
      const { index, revision } = await kv.range({ prefix: "none/" });
      return { entries: index, revision };
    },
    close: () => client.close(),
  };
}
