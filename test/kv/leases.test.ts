import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { clientOn, openChannel } from "../../src/client/client.js";
import { KvMachine } from "../../src/kv/machine.js";
import { kvCodecs } from "../../src/kv/messages.js";
import { rulesOf } from "../../src/membership/rules.js";
import { Draft } from "../../src/state/space.js";
import { MemoryDisk } from "../sim/disk.js";
import { embedded } from "../support/embedded.js";
import { eventually } from "../support/wait.js";

test("a lease that nobody renews ends, and takes its keys along in one revision", async () => {
  const { kv } = await (await embedded([1, 1])).connect("a1");
  const grantedAtMs = performance.now();
  const lease = await kv.grant(3000);
  await kv.txn({ success: ["a", "b", "c"].map((put) => ({ put, value: "", lease })) });
  await kv.put("c", "no longer on the lease");
  const deleted = [];
  for await (const { key, modRevision } of kv.watch({ prefix: "" }, { from: 3 })) {
    if (deleted.push(`${key}@${modRevision}`) === 2) break;
  }
  expect(deleted).toEqual(["a@3", "b@3"]);
  expect(performance.now() - grantedAtMs).toBeGreaterThan(3000);
  expect(await kv.get("c")).toBeDefined();
  await expect(kv.renew(lease)).rejects.toMatchObject({ name: "RejectedError", code: "LEASE_NOT_FOUND" });
});

test("a renewed lease outlives a stall of the cluster that is longer than its life", async () => {
  const cluster = await embedded([1, 1, 1], { wan: { commit: "origin" } });
  const { kv } = await cluster.connect("a1");
  const lease = await kv.lease(3000);
  await kv.put("k", "", { lease: lease.id });
  await cluster.stop("c1");
  await sleep(4500);
  await cluster.start("c1");
  await kv.get("k");
  await sleep(2000);
  expect([(await kv.get("k"))?.lease, lease.signal.aborted]).toEqual([lease.id, false]);
  await lease.revoke();
  expect([await kv.get("k"), lease.signal.aborted]).toEqual([undefined, true]);
});

test("one node's word does not end a lease, nor do two words about an earlier renewal", async () => {
  const machine = new KvMachine({ nowMs: () => 0 }, () => rulesOf({ upgrades: [0] }));
  const draft = new Draft(new MemoryDisk(), "");
  const run = async (command) =>
    (await machine.apply([{ index: 1, entry: { data: kvCodecs.command.encode(command) } }], draft)).results[0];
  const overdue = (node, renewals) => run({ overdue: { node, leases: [{ id: 1, renewals }] } });
  await run({ grantTtlMs: 1000 });
  for (const node of ["fast", "fast"]) await overdue(node, 0);
  expect((await run({ renew: 1 })).code).toBeUndefined();
  for (const node of ["a", "b"]) await overdue(node, 0);
  expect((await run({ renew: 1 })).code).toBeUndefined();
  for (const node of ["a", "b"]) await overdue(node, 2);
  expect((await run({ renew: 1 })).code).toBe("LEASE_NOT_FOUND");
});

test("a lock is exclusive across sites, and each holder's token is higher", async () => {
  const cluster = await embedded([1, 1, 1]);
  const tokens = [];
  let holders = 0;
  const contend = async (node) => {
    const { kv } = await cluster.connect(node);
    for (let round = 0; round < 3; round++) {
      const lock = await kv.lock("printer", { ttlMs: 60_000 });
      expect(++holders).toBe(1);
      await sleep(10, tokens.push(lock.token));
      holders--;
      await lock.release();
    }
  };
  await Promise.all(["a1", "b1", "c1"].map(contend));
  expect(tokens).toEqual([...new Set(tokens)].sort((a, b) => a - b));
  expect(tokens).toHaveLength(9);
});

test("a dead holder's lock passes on, and a waiter that gives up leaves the queue", async () => {
  const cluster = await embedded([1]);
  const channel = await openChannel({ endpoints: [cluster.member("a1").client] });
  const [dead, { kv }] = [clientOn(channel), await cluster.connect("a1")];
  const old = await dead.kv.lock("l", { ttlMs: 3000 });
  await (await kv.lock("l/other")).release();
  await expect(kv.lock("l", { signal: AbortSignal.timeout(200) })).rejects.toThrow();
  await eventually(async () => expect((await kv.range({ prefix: "l/" })).items).toHaveLength(1));
  channel.close();
  expect(old.signal.aborted).toBe(true);
  expect((await kv.lock("l")).token).toBeGreaterThan(old.token);
});

test("a renewal gets through while the holder's own queue is full", async () => {
  const client = await (await embedded([1])).connect("a1", { maxQueuedBytes: 1000 });
  const lease = await client.kv.grant(60_000);
  const filling = client.append(Buffer.alloc(2000));
  await expect(client.append("x")).rejects.toMatchObject({ code: "OVERLOADED" });
  await Promise.all([client.kv.renew(lease), filling]);
});

test("leases still run out after the host has closed its node's client", async () => {
  const cluster = await embedded([1]);
  const { kv } = await cluster.connect("a1");
  await cluster.node("a1").client.close();
  const lease = await kv.grant(1000);
  const renewal = () => sleep(1500).then(() => kv.renew(lease));
  await eventually(() => expect(renewal()).rejects.toMatchObject({ code: "LEASE_NOT_FOUND" }));
});
