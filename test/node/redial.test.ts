import dns from "node:dns/promises";
import { syncBuiltinESMExports } from "node:module";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { connect } from "../../src/index.js";
import { prepareEmbedded, texts } from "../support/embedded.js";
import { relay } from "../support/relay.js";
import { eventually } from "../support/wait.js";

const at = (host: string, address: string) => address.replace("127.0.0.1", host);

/** Others reach this port of a node through a proxy. */
function behindProxy(member, port: string) {
  const own = member[port];
  Object.assign(member, { [port]: at("127.0.0.2", own), bind: { ...member.bind, [port]: own } });
  return relay(member[port], own);
}

test("connections that die behind proxies are redialled, also those that nobody uses yet", async () => {
  const cluster = await prepareEmbedded([3, 1]);
  const proxies = [];
  for (const name of cluster.names) {
    for (const port of ["lan", "wan", "client"]) proxies.push(await behindProxy(cluster.member(name), port));
  }
  await cluster.start(...cluster.names);
  const client = await cluster.connect(["a1", "a2", "a3"], { timeoutMs: 60_000 });
  await client.append("before");
  await sleep(1500);

  const used = proxies.filter(({ connections }) => connections > 0);
  const before = used.map(({ connections }) => connections);
  expect(used).toHaveLength(10);
  for (const proxy of proxies) proxy.silence();
  await eventually(() => expect(used.filter(({ connections }, rank) => connections === before[rank])).toEqual([]));
  expect(await client.append("after")).toEqual({ index: 2 });
  const { speaker } = await client.status();
  await client.transferSpeaker(speaker === "a2" ? "a3" : "a2");
  expect(await client.append("by a standby")).toEqual({ index: 3 });
  for (const name of cluster.names) expect(cluster.node(name).status().droppedFrames).toBe(0);
});

test("two nodes that swap addresses are down while the names are stale, and then found", async () => {
  const names = { "a2.example": "127.0.0.2", "a3.example": "127.0.0.3" };
  const lookup = vi.spyOn(dns, "lookup").mockImplementation(async (host) => [{ address: names[host], family: 4 }]);
  syncBuiltinESMExports();
  onTestFinished(() => {
    lookup.mockRestore();
    syncBuiltinESMExports();
  });
  const cluster = await prepareEmbedded([3]);
  const [a2, a3] = [cluster.member("a2"), cluster.member("a3")];
  const { lan } = a2;
  const place = (member, host) =>
    Object.assign(member, { lan: at(`${member.name}.example`, lan), bind: { lan: at(host, lan) } });
  place(a2, "127.0.0.2");
  place(a3, "127.0.0.3");
  await cluster.start(...cluster.names);
  const client = await cluster.connect("a1", { timeoutMs: 60_000 });
  await client.append("before");

  await cluster.stop("a2", "a3");
  place(a2, "127.0.0.3");
  place(a3, "127.0.0.2");
  await cluster.start("a2", "a3");
  await sleep(3000);
  const seenBy = (name) => cluster.node(name).status().nodes;
  await eventually(() => expect(seenBy("a1").map(({ up }) => up)).toEqual([true, false, false]));
  Object.assign(names, { "a2.example": "127.0.0.3", "a3.example": "127.0.0.2" });
  expect(await client.append("after")).toEqual({ index: 2 });
  await eventually(() => expect(seenBy("a1")).toMatchObject(Array(3).fill({ up: true, direct: true })));
});

test("a client whose address leads to another site appends nothing there, and finds its way back", async () => {
  const cluster = await prepareEmbedded([1, 1]);
  await cluster.start(...cluster.names);
  const own = cluster.member("a1").client;
  const proxy = await relay(at("127.0.0.2", own), own);
  const client = await connect({ endpoints: [at("127.0.0.2", own)], timeoutMs: 60_000 });
  onTestFinished(() => client.close());
  await client.append("before");

  proxy.target = cluster.member("b1").client;
  proxy.reset();
  await eventually(() => expect(proxy.connections).toBeGreaterThan(1));
  await sleep(200);
  const appending = client.append("once");
  await sleep(1000);
  expect(cluster.node("b1").status().commitIndex).toBe(1);
  proxy.target = own;
  expect(await appending).toEqual({ index: 2 });
  await client.append("after");
  expect(await texts(client.subscribe(), 3)).toEqual(["before", "once", "after"]);
});
