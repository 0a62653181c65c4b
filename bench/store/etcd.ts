import { rmSync } from "node:fs";
import { Etcd3, type IRangeRequest, type IWatchCreateRequest, type IWatchResponse } from "etcd3";
import pLimit from "p-limit";
import type { Resources } from "../resources.js";
import { startMembers } from "../systems/etcd.js";
import { untilUp } from "../systems/programs.js";
import type { Cluster, Session } from "./system.js";

const GRPC_OPTIONS = {
  // Without it, all clients of a process share one connection.
  "grpc.use_local_subchannel_pool": 1,
  "grpc.max_receive_message_length": -1,
};
/** Each range of the lock recipe holds the whole queue in etcd's memory. */
const MAX_OPEN_RANGES = 32;
const RENEWAL_TICK_MS = 50;

export async function startCluster(resources: Resources): Promise<Cluster> {
  const members = await startMembers(resources, 3);
  const down = new Set<number>();
  return {
    endpoints: members.map(({ clientUrl }) => clientUrl),
    get pids() {
      return members.map(({ server }, rank) => (down.has(rank) ? undefined : server.pid));
    },
    kill(rank) {
      down.add(rank);
      return members[rank].server.kill();
    },
    async replace(rank) {
      const { data, peerUrl } = members[rank];
      const [{ client, server }] = members;
      const { ID } = (await client.cluster.memberList({})).members.find(({ peerURLs }) => peerURLs.includes(peerUrl));
      rmSync(data, { recursive: true });
      // Each is refused until the other members have been connected for five seconds.
      await untilUp([server], () => client.cluster.memberRemove({ ID }));
      await untilUp([server], () => client.cluster.memberAdd({ peerURLs: [peerUrl] }));
    },
    start(rank) {
      down.delete(rank);
      return members[rank].start();
    },
    async countAt(rank, prefix) {
      const client = new Etcd3({ hosts: members[rank].clientUrl, grpcOptions: GRPC_OPTIONS });
      const counting = client.kv.range({ ...rangeOf(prefix), count_only: true, serializable: true });
      return Number((await counting.finally(() => client.close())).count);
    },
  };
}

/** Every prefix here ends in "/", and "0" is the next character. */
function rangeOf(prefix: string) {
  return { key: Buffer.from(prefix), range_end: Buffer.from(`${prefix.slice(0, -1)}0`) };
}

/** On etcd's own calls, with one stream for all watches and one for all renewals, as its Go client has. */
export async function openSession([endpoint]: string[], report: (error: unknown) => void): Promise<Session> {
  let isClosed = false;
  // A stream that is cancelled ends with an error.
  const onError = (error: unknown) => isClosed || report(error);
  const client = new Etcd3({ hosts: endpoint, grpcOptions: GRPC_OPTIONS });
  const { kv, leaseClient } = client;
  const watches = await openWatches(client, onError);
  const renewals = await openRenewals(client, onError);
  const inTurn = pLimit(MAX_OPEN_RANGES);
  const range = (request: IRangeRequest) => inTurn(() => kv.range(request));
  const grant = async (TTL: number) => (await leaseClient.leaseGrant({ TTL })).ID;
  const keep = async (ttlSeconds: number) => {
    const lease = await grant(ttlSeconds);
    renewals.add(lease, ttlSeconds);
    return lease;
  };
  return {
    put: (key, value) => kv.put({ key: Buffer.from(key), value }),
    putAll: (puts) => kv.txn({ success: puts.map((put) => ({ request_put: { ...put, key: Buffer.from(put.key) } })) }),
    get: async (key) => (await range({ key: Buffer.from(key) })).kvs[0]?.value,
    count: async (prefix) => Number((await range({ ...rangeOf(prefix), count_only: true })).count),
    async *pages(prefix, limit) {
      let page = await range({ ...rangeOf(prefix), limit });
      const { revision } = page.header;
      yield page.kvs;
      while (page.more) {
        page = await range({ ...rangeOf(prefix), key: Buffer.from(`${page.kvs.at(-1).key}\0`), limit, revision });
        yield page.kvs;
      }
    },
    deletePrefix: async (prefix) => Number((await kv.deleteRange(rangeOf(prefix))).deleted),
    grant,
    keep,
    async watch(keys, onChange) {
      const request = typeof keys === "string" ? { key: Buffer.from(keys) } : rangeOf(keys.prefix);
      await watches.create(request, ({ type, kv }) => onChange({ deleted: type === "Delete", value: kv.value }));
    },
    pauseWatches: watches.pause,
    // The recipe of etcd's own mutex: wait for the end of the newest older key, until there is none.
    async lock(name, ttlSeconds) {
      const lease = await keep(ttlSeconds);
      const token = Number((await kv.put({ key: Buffer.from(`${name}/${lease}`), lease })).header.revision);
      const ahead = { max_create_revision: token - 1, sort_target: "Create", sort_order: "Descend", limit: 1 } as const;
      for (;;) {
        const { kvs, header } = await range({ ...rangeOf(`${name}/`), ...ahead });
        if (kvs.length === 0) break;
        await watches.first({ key: kvs[0].key, start_revision: Number(header.revision) + 1 });
      }
      const release = () => {
        renewals.delete(lease);
        return leaseClient.leaseRevoke({ ID: lease });
      };
      return { token, release };
    },
    async position() {
      const { raftIndex, header } = await client.maintenance.status();
      return { entries: Number(raftIndex), revision: Number(header.revision) };
    },
    async close() {
      isClosed = true;
      watches.close();
      renewals.close();
      client.close();
    },
  };
}

type OnEvent = (event: IWatchResponse["events"][number]) => void;

async function openWatches(client: Etcd3, onError: (error: unknown) => void) {
  const stream = await client.watchClient.watch();
  const listeners = new Map<string, OnEvent>();
  // etcd confirms watches in the order in which they were asked for.
  const unconfirmed: ((id: string) => void)[] = [];
  let confirmed = 0;
  stream.on("error", onError).on("data", ({ created, watch_id, events }) => {
    if (created) unconfirmed[confirmed++](watch_id);
    for (const event of events) listeners.get(watch_id)?.(event);
  });
  const create = (request: IWatchCreateRequest, onEvent: OnEvent) =>
    new Promise<string>((resolve) => {
      unconfirmed.push((id) => {
        listeners.set(id, onEvent);
        resolve(id);
      });
      stream.write({ create_request: request });
    });
  return {
    create,
    /** Resolves at the first event, and ends the watch. */
    async first(request: IWatchCreateRequest) {
      let created: Promise<string>;
      await new Promise((resolve) => {
        created = create(request, resolve);
      });
      stream.write({ cancel_request: { watch_id: await created } });
    },
    pause() {
      stream.pause();
      return () => void stream.resume();
    },
    close: () => stream.cancel(),
  };
}

async function openRenewals(client: Etcd3, onError: (error: unknown) => void) {
  const stream = await client.leaseClient.leaseKeepAlive();
  stream.on("error", onError).resume();
  /** The next one due is first, as the leases of a case share one time to live. */
  const leases = new Map<string, { ttlSeconds: number; dueMs: number }>();
  const add = (id: string, ttlSeconds: number) =>
    leases.set(id, { ttlSeconds, dueMs: performance.now() + (1000 * ttlSeconds) / 3 });
  const timer = setInterval(() => {
    const nowMs = performance.now();
    for (const [ID, { ttlSeconds, dueMs }] of leases) {
      if (dueMs > nowMs) break;
      leases.delete(ID);
      add(ID, ttlSeconds);
      stream.write({ ID });
    }
  }, RENEWAL_TICK_MS);
  return {
    add,
    delete: (id: string) => leases.delete(id),
    close() {
      clearInterval(timer);
      stream.cancel();
    },
  };
}
