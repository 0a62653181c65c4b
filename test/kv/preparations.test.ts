import { once } from "node:events";
import { expect, test } from "vitest";
import { Channel } from "../../src/client/channel.js";
import { pairBefore, readChanges } from "../../src/kv/history.js";
import { leaseScope, maintenanceCodecs } from "../../src/kv/maintenance-messages.js";
import { kvCodecs } from "../../src/kv/messages.js";
import { Random } from "../sim/random.js";
import { embedded } from "../support/embedded.js";
import { BareStore, keyAlone, keysOf, put, txn } from "../support/store.js";

const scopeOf = (prefix: string) => ({ lease: 0, from: keysOf(prefix).key, to: keysOf(prefix).end });
const announce = (...prepare) => ({ maintenance: maintenanceCodecs.command.encode({ prepare }) });
const remove = (prefix: string) => ({ remove: keysOf(prefix) });

async function holds({ machine, space }: BareStore, question): Promise<boolean> {
  const query = kvCodecs.query.encode({ maintenance: maintenanceCodecs.query.encode(question) });
  return maintenanceCodecs.verdict.decode(await machine.query(query, space)).holds;
}

async function historyOf({ space }: BareStore): Promise<string[]> {
  const history = [];
  for (let next = { revision: 1, offset: 0 }; next.revision <= space.count("r"); ) {
    const page = await readChanges(space, next);
    for (const change of page.changes)
      history.push(`${change.revision} ${change.key} ${change.deleted} ${(await pairBefore(space, change))?.value}`);
    next = page.next;
  }
  return history;
}

test.each(["range", "lease"])(
  "a prepared delete of a %s reads only the part that a write has changed",
  async (kind) => {
    const store = new BareStore();
    const lease = await store.grant();
    await store.fill("p/", 5000, "v", lease);
    const scopes = [kind === "lease" ? leaseScope(lease) : scopeOf("p/")];
    expect(await store.countReads(async () => expect(await holds(store, { large: scopes })).toBe(true))).toBeLessThan(
      2500,
    );
    expect(await holds(store, { large: [scopeOf("p/01")] })).toBe(false);

    await store.apply(announce(...scopes));
    expect(await store.countReads(() => store.work(1))).toBeLessThan(2000);
    expect(await holds(store, { preparing: scopes })).toBe(true);
    await store.run(txn(put("p/00007", "repaired", lease)));
    await store.work();
    expect(await holds(store, { preparing: scopes })).toBe(false);

    await store.run(txn(put("p/03000+", "late", lease)));
    const command = kind === "lease" ? { revoke: lease } : txn(remove("p/"));
    expect(await store.countReads(() => store.run(command))).toBeLessThan(300);
    const deleted = (await historyOf(store)).filter((change) => change.includes("true"));
    expect([deleted.length, deleted[7], deleted[3001]]).toEqual([
      5001,
      "53 p/00007 true repaired",
      "53 p/03000+ true late",
    ]);
    expect(deleted).toEqual(deleted.toSorted());
    await store.work();
    await store.trim();
    expect([store.recordCounts.k, store.recordCounts.d, store.space.count("s")]).toEqual([undefined, undefined, 0]);
  },
);

test("a prepared delete is refused in the same words, and without reading all that it lists", async () => {
  const store = new BareStore();
  const value = Buffer.alloc(4 * 2 ** 20);
  for (let n = 10; n < 46; n++) await store.run(txn(put(`p/${n}`, value)));
  const unprepared = await store.run(txn(remove("p/")));
  expect(unprepared.code).toBe("LIMIT_EXCEEDED");
  await store.apply(announce(scopeOf("p/")));
  await store.work();
  expect(
    await store.countReads(async () => expect(await store.run(txn(remove("p/")))).toEqual(unprepared)),
  ).toBeLessThan(12);
});

test("a delete that never comes is forgotten, and version 1 announces none", async () => {
  const store = new BareStore(1);
  await store.fill("p/", 2500);
  expect(await holds(store, { large: [scopeOf("p/")] })).toBe(false);
  store.version = 2;
  await store.apply(announce(scopeOf("p/")));
  await store.work();
  await store.run(txn(put("p/00001")));
  expect(store.machine.hasBacklog(store.space)).toBe(true);
  store.nowMs += 30_000;
  expect(store.machine.hasBacklog(store.space)).toBe(false);
});

test("a store whose size is half counted keeps it right", async () => {
  const store = new BareStore(1);
  await store.fill("p/", 10_500);
  store.version = 2;
  await store.maintain({ count: true });
  await store.apply(announce(scopeOf("p/")));
  await store.work();
  await store.run(txn(remove("p/")));
  expect(await store.maintain({ count: true })).toMatchObject({ counted: true, bytes: 0 });
});

test.each([1, 2, 3])("a store that prepares agrees with one that never gets to it (seed %i)", async (seed) => {
  const random = new Random(seed);
  const [eager, idle] = [new BareStore(), new BareStore()];
  eager.machine.pacing = { ...eager.machine.pacing, keysAtOnce: seed % 3, keysPerStep: 4 * seed };
  const leases = [0];
  const anyKey = () => `${random.pick(["a", "b"])}${random.below(3)}${random.below(6)}`;
  const anyPrefix = () => random.pick(["", "a", "a1", "b"]);
  const anyLease = () => random.pick(leases.slice(-3));
  const anyPut = () => put(anyKey(), "v".repeat(random.below(9)), random.pick([0, anyLease()]));
  const commands = [
    ...Array(12).fill(() => txn(anyPut(), anyPut())),
    ...Array(4).fill(() => announce(scopeOf(anyPrefix()), leaseScope(anyLease()))),
    () => txn({ remove: keyAlone(anyKey()) }),
    () => txn(remove(anyPrefix()), remove(anyPrefix())),
    () => txn(anyPut(), remove(anyPrefix()), anyPut()),
    () => ({ revoke: anyLease() }),
  ];
  for (let round = 0; round < 400; round++) {
    if (round % 15 === 0) leases.push((await Promise.all([eager.grant(), idle.grant()]))[0]);
    const group = [random.pick(commands)(), random.pick(commands)()];
    expect(await eager.apply(...group)).toEqual(await idle.apply(...group));
    expect(await eager.machine.digest(eager.space)).toBe(await idle.machine.digest(idle.space));
    await eager.work(random.below(8));
  }
  expect(await historyOf(eager)).toEqual(await historyOf(idle));
});

async function filled() {
  const cluster = await embedded([1]);
  const client = await cluster.connect("a1");
  const fill = (lease = 0) => {
    const hundred = (n) => Array.from({ length: 100 }, (_, place) => ({ put: `p/${n}/${place}`, value: "v", lease }));
    return Promise.all(Array.from({ length: 30 }, (_, n) => client.kv.txn({ success: hundred(n) })));
  };
  return { cluster, client, kv: client.kv, fill };
}

test("the client announces only a large delete, which keeps its place among the client's writes", async () => {
  const { client, kv, fill } = await filled();
  await fill();
  const { index } = await kv.put("p/before", "v");
  expect(await kv.delete({ prefix: "p/0/" })).toMatchObject({ deleted: 100, index: index + 1 });
  const [large, later, appended] = await Promise.all([
    kv.delete({ prefix: "p/" }),
    kv.put("p/after", "v"),
    client.append("entry"),
  ]);
  expect([large.deleted, large.index, later.index, appended.index]).toEqual([2901, index + 3, index + 4, index + 5]);
});

test("a delete that is aborted while it is prepared deletes nothing, and holds up no later write", async () => {
  const { kv, fill } = await filled();
  await fill();
  const abort = new AbortController();
  const [deleting, putting] = [kv.delete({ prefix: "p/" }, { signal: abort.signal }), kv.put("p/after", "v")];
  abort.abort();
  await expect(deleting).rejects.toMatchObject({ name: "NotAppendedError", code: "ABORTED" });
  await putting;
  expect(await kv.count({ prefix: "p/" })).toBe(3001);
});

test("a node announces the end of a large lease before it reports it", async () => {
  const { cluster, client, fill } = await filled();
  const holder = await cluster.connect("a1");
  await fill((await holder.kv.lease(2000)).id);
  await holder.close();
  await expect.poll(() => client.kv.count({ prefix: "p/" }), { timeout: 20_000, interval: 200 }).toBe(0);
  const commands = [];
  for await (const { data } of client.subscribe({ from: 1, follow: false }))
    commands.push(kvCodecs.command.decode(data));
  const [announcement, report] = commands.slice(-2);
  expect(maintenanceCodecs.command.decode(announcement.maintenance).prepare).toHaveLength(1);
  expect(report.overdue.leases).toHaveLength(1);
});

test("on a channel that many clients share, no write waits for another's preparation", async () => {
  const requests = [];
  const pong = { ready: true, position: 0, era: 0 };
  const line = { pong, tick() {}, close() {}, send: (frame) => requests.push(...frame.requests) };
  const channel = new Channel({ open: () => line, timeoutMs: 30_000, maxQueuedBytes: 1000, isShared: true });
  const finished = new AbortController();
  const prepare = () => once(finished.signal, "abort");
  const appends = [{ prepare }, {}].map((options) => channel.append({ data: Buffer.from("x") }, "global", options));
  await expect.poll(() => requests[0]).toMatchObject({ sequence: 1, count: 1 });
  finished.abort();
  await expect.poll(() => requests.at(-1)).toMatchObject({ sequence: 2, count: 1 });
  channel.close();
  await Promise.allSettled(appends);
});
