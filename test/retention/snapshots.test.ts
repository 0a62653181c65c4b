import { expect, onTestFinished, test } from "vitest";
import { Dealer } from "zeromq";
import { charterOf, loadConfig } from "../../src/config/load.js";
import { connect } from "../../src/index.js";
import { idOf } from "../../src/membership/charter.js";
import { codecs } from "../../src/transport/codecs.js";
import { encodeFrame } from "../../src/transport/envelope.js";
import { kill, snapshotsAt, statusOf } from "../support/faults.js";
import { endpoints, mencius, startCluster } from "../support/processes.js";
import { eventually } from "../support/wait.js";

// On a busy machine the default time-outs could change the speaker, and a new one starts its own transfer.
const settings = { retention: { bytes: "64KiB" }, lan: { timeoutMs: "2s" }, wan: { timeoutMs: "2s" } };

async function clientOf(...nodes) {
  const client = await connect({ endpoints: nodes.map(({ endpoint }) => endpoint), timeoutMs: 120_000 });
  onTestFinished(() => client.close());
  return client;
}

/** Stores `megabytes` of keys, and waits until `nodes` have trimmed the first of them. */
async function fill(client, prefix: string, megabytes: number, nodes) {
  const puts = Array.from({ length: 10 * megabytes }, (_, key) =>
    client.kv.put(prefix + key, Buffer.alloc(100_000, key)),
  );
  const [{ index }] = await Promise.all(puts);
  await eventually(async () => {
    await client.append(Buffer.alloc(20_000));
    for (const node of nodes) expect((await statusOf(node)).firstIndex).toBeGreaterThan(index + 2);
  });
}

const expectAgreement = (cluster) =>
  eventually(async () =>
    expect(await mencius(["verify", ...endpoints(cluster.nodes[0])])).toMatchObject({ status: 0 }),
  );

/** Lets a little of each connection through and then cuts it, so that a snapshot is certainly half done. */
function throttle(cluster, receiver) {
  const links = cluster.links.filter(({ to }) => to === receiver);
  for (const { proxy } of links) proxy.cutAfter(3_000_000);
  return {
    stuck: () => eventually(() => expect(links.some(({ proxy }) => proxy.isCut)).toBe(true)),
    donor: () => links.find(({ proxy }) => proxy.isCut).from,
    release: () => links.map(({ proxy }) => proxy.heal()),
  };
}

/** Asks a donor in the receiver's name, and waits until a chunk of that other snapshot has reached the receiver. */
async function sendSecondSnapshot(cluster, donor, receiver) {
  const { proxy } = cluster.links.find(({ from, to }) => from === donor && to === receiver);
  const before = proxy.bytes;
  const sender = {
    cluster: idOf(charterOf(await loadConfig(donor.configFile))),
    site: cluster.siteNames[receiver.site],
    node: receiver.name,
  };
  const socket = new Dealer({ linger: 0 });
  onTestFinished(() => socket.close());
  socket.connect(`tcp://127.0.0.1:${donor.ports.lan}`);
  await socket.send(encodeFrame(codecs.peerFrame, { ...sender, fetch: { id: 42, withLog: true, machines: [] } }));
  await eventually(() => expect(proxy.bytes).toBeGreaterThan(before + 500_000));
}

test("a node gets its snapshot, though a second arrives, and it and then its donor are killed in mid-transfer", async () => {
  const cluster = await startCluster([3], { settings, proxyAll: true });
  const [first, second, behind] = cluster.nodes;
  const client = await clientOf(first, second);
  await kill(cluster, [behind]);
  await fill(client, "a", 12, [first, second]);

  for (const victim of ["receiver", "donor"]) {
    const link = throttle(cluster, behind);
    behind.start();
    await link.stuck();
    expect(snapshotsAt(behind)).toEqual([]);
    if (victim === "receiver") await sendSecondSnapshot(cluster, link.donor() === first ? second : first, behind);
    const dead = victim === "receiver" ? behind : link.donor();
    await kill(cluster, [dead]);
    link.release();
    if (victim === "donor") dead.start();
  }
  await client.kv.put("during", "the transfer");
  await expectAgreement(cluster);
  await eventually(() => expect(snapshotsAt(behind).length).toBeGreaterThan(0));

  await kill(cluster, [first]);
  const { kv } = await clientOf(behind);
  expect((await kv.get("a7")).value).toEqual(Buffer.alloc(100_000, 7));
});

test("a site behind retention takes the state over the WAN once, and keeps what it had acknowledged", async () => {
  const cluster = await startCluster([1, 1, 3], { settings, proxyAll: true });
  const [ca, va] = cluster.nodes;
  const stranded = cluster.nodesOf(2);
  const [outside, inside] = [await clientOf(ca), await clientOf(...stranded)];
  const around = cluster.links.filter(({ from, to }) => (from.site === 2) !== (to.site === 2));
  for (const { proxy } of around) proxy.cut();
  await inside.append("acknowledged in the site", { ack: "site", topics: ["t"] });
  await fill(outside, "a", 6, [ca, va]);
  for (const { proxy } of around) proxy.heal();

  const { value: entry } = await outside.subscribe({ topic: "t" }).next();
  expect(entry).toMatchObject({ site: "ir", position: 1 });
  await expectAgreement(cluster);
  // The state agrees before the site has leapt, and the speaker logs its snapshot only after that.
  await eventually(() => {
    const donors = stranded.flatMap((node) => snapshotsAt(node));
    expect(donors.filter((donor) => !donor.startsWith("ir-")).length).toBeGreaterThan(0);
    expect(donors.filter((donor) => donor.startsWith("ir-")).length).toBeGreaterThan(1);
  });
  const wanBytes = around.filter(({ to }) => to.site === 2).reduce((sum, { proxy }) => sum + proxy.bytes, 0);
  expect(wanBytes).toBeLessThan(2 * 6_000_000);
  expect((await inside.kv.get("a7")).value).toHaveLength(100_000);
});
