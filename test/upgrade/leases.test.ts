import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { times } from "../../src/common/collections.js";
import { prepareEmbedded } from "../support/embedded.js";
import { wipe } from "../support/founders.js";
import { eventually } from "../support/wait.js";
import { FIRST_RELEASE, release } from "./release.js";

const ttlMs = 600_000;

test("a lock passes on at a node of the first release that has no room for a watch", async () => {
  const old = await release(FIRST_RELEASE);
  const cluster = await prepareEmbedded([1], { limits: { subscriptions: 1 } });
  wipe(cluster.options("a1"));
  await old.initNode(cluster.options("a1"));
  onTestFinished((await old.startNode(cluster.options("a1"))).stop);
  const client = await cluster.connect("a1");
  for (const topic of "abcd") void client.subscribe({ topic }).next();
  const holder = await client.kv.lock("job", { ttlMs });
  const next = client.kv.lock("job", { ttlMs });
  await sleep(500);
  await client.kv.delete(holder.key);
  expect((await next).token).toBeGreaterThan(holder.token);
  await eventually(() => expect(holder.signal.aborted).toBe(true));
});

test("leases and a lock's queue survive an upgrade, and both releases' clients are served in order", async () => {
  const old = await release(FIRST_RELEASE);
  const cluster = await prepareEmbedded([1]);
  wipe(cluster.options("a1"));
  await old.initNode(cluster.options("a1"));
  const oldNode = await old.startNode(cluster.options("a1"));
  onTestFinished(oldNode.stop);
  const earlier = await old.connect({ endpoints: [cluster.member("a1").client] });
  onTestFinished(() => earlier.close());
  const { kv, admin } = await cluster.connect("a1");
  const served = [];
  const turns = [];
  const enqueue = async (store) => {
    const place = turns.length;
    const turn = async () => {
      const lock = await store.lock("job", { ttlMs });
      served.push(place);
      expect((await kv.leader("job")).token).toBe(lock.token);
      await lock.release();
    };
    turns.push(turn());
    await eventually(async () => expect((await kv.range({ prefix: "job/" })).items).toHaveLength(place + 2));
  };

  // The new client falls back to what the old node knows.
  const ids = await Promise.all(times(3, () => earlier.kv.grant(ttlMs)));
  await earlier.kv.put("leased", "", { lease: ids[0] });
  await Promise.all(ids.map((id) => kv.renew(id)));
  await (await kv.campaign("e", "v")).resign();
  await expect(kv.grant(ttlMs, { alias: 1n })).rejects.toMatchObject({ code: "UPGRADE_NEEDED" });
  await expect(kv.timeToLive(ids[0])).rejects.toMatchObject({ code: "UPGRADE_NEEDED" });
  const holder = await earlier.kv.lock("job", { ttlMs });
  for (const store of [kv, earlier.kv]) await enqueue(store);
  await earlier.kv.put("brief", "", { lease: await earlier.kv.grant(3000) });

  await oldNode.stop();
  // The first release frees its ports a moment after it has stopped.
  await eventually(() => cluster.start("a1"));
  await admin.upgraded();
  const later = (await cluster.connect("a1")).kv;
  for (const store of [later, earlier.kv, later, later, earlier.kv]) await enqueue(store);
  expect([served, holder.signal.aborted]).toEqual([[], false]);
  await holder.release();
  await Promise.all(turns);
  expect(served).toEqual(times(7, (place) => place));

  expect(await kv.timeToLive(ids[0], { keys: true })).toMatchObject({ ttlMs, keys: [Buffer.from("leased")] });
  await kv.revoke(ids[0]);
  await eventually(async () => expect((await kv.range({ prefix: "" })).items).toEqual([]));
});
