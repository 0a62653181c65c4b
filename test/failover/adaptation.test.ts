import { expect, onTestFinished, test } from "vitest";
import { Connection } from "../../src/client/connection.js";
import { parseAddress } from "../../src/common/address.js";
import { connect } from "../../src/index.js";
import { delay, freeze, statusOf, wanOf } from "../support/faults.js";
import { Load } from "../support/load.js";
import { endpoints, mencius, startCluster } from "../support/processes.js";
import { eventually } from "../support/wait.js";

test("status and metrics name a slow node, an idle site, and why a speaker was replaced", async () => {
  const cluster = await startCluster([3, 1], {
    proxyAll: true,
    http: true,
    settings: { adapt: { busySpeaker: false } },
  });
  const load = await Load.start(cluster, { nodes: cluster.nodesOf(0), intervalMs: 100 });
  const [witness] = cluster.nodes;
  const metrics = async () => (await fetch(`http://127.0.0.1:${witness.ports.http}/metrics`)).text();
  await eventually(async () => expect(await metrics()).toMatch(/mencius_worked_around\{member="va",why="idle".*\} 1/));

  const named = (name) => cluster.nodes.find((node) => node.name === name);
  const speaker = named((await statusOf(witness)).speaker);
  const heal = delay(cluster, wanOf(speaker), () => 200);
  await eventually(async () => expect((await statusOf(witness)).speaker).not.toBe(speaker.name));
  await heal();

  const slow = cluster.nodes[2];
  delay(
    cluster,
    (from, to) => from.site === to.site && (from === slow || to === slow),
    () => 300,
  );
  await eventually(async () =>
    expect((await mencius(["status", ...endpoints(witness)])).stdout).toMatch(/Working around .*node ca-3 \(slow\)/),
  );
  expect(await metrics()).toMatch(/mencius_speaker_cause\{cause="(?!none)/);
  await load.progress([0]);
  await load.check();
});

test("a client leaves a node that answers it but lags behind its site", async () => {
  const cluster = await startCluster([3], { proxyAll: true, settings: { lan: { timeoutMs: 2000 } } });
  const slow = cluster.nodes[2];
  const client = await connect({ endpoints: [slow, ...cluster.nodes].map(({ endpoint }) => endpoint) });
  onTestFinished(() => client.close());
  const load = await Load.start(cluster, { nodes: cluster.nodes.slice(0, 2), intervalMs: 20 });
  delay(
    cluster,
    (from, to) => from === slow || to === slow,
    () => 300,
  );
  // Pinging its own node all the time, as during an append, must not keep a client from asking the others.
  const [first, ...others] = [slow, cluster.nodes[0]].map(({ endpoint }) => parseAddress(endpoint));
  const eager = new Connection(first, others, undefined, { frame() {}, attached() {}, refused() {} });
  const ticking = setInterval(() => eager.tick(0), 20);
  onTestFinished(() => eager.close());
  onTestFinished(() => clearInterval(ticking));
  await eventually(async () => expect((await client.status()).node).not.toBe(slow.name));
  await eventually(() => expect(eager.pong?.node).toBe("ca-1"));
  await load.check();
});

test.each([
  ["the speaker's links carry nothing", (cluster, speaker) => delay(cluster, wanOf(speaker), () => 600_000)],
  ["the speaker is frozen", (_, speaker) => onTestFinished(freeze(speaker))],
])("a deputy carries the stream while %s", async (_, strike) => {
  // With this time-out, nobody takes over from the speaker during the test.
  const cluster = await startCluster([3, 1], {
    proxyAll: true,
    settings: {
      wan: { speakers: 2, timeoutMs: "60s" },
      lan: { timeoutMs: "60s" },
      adapt: { slowSpeaker: false, busySpeaker: false },
    },
  });
  const [speaker, standby] = cluster.nodes;
  const client = await connect({ endpoints: [standby.endpoint] });
  onTestFinished(() => client.close());
  await client.append("before");
  strike(cluster, speaker);
  expect(await client.append("during")).toEqual({ index: 2 });
  expect(await client.status()).toMatchObject({ speaker: "ca-1", deputy: "ca-3", term: 0 });
});
