import { networkInterfaces } from "node:os";
import { expect, test } from "vitest";
import { prepareEmbedded, texts } from "../support/embedded.js";

const PORTS = ["lan", "wan", "client"];

test("nodes and clients talk over IPv6", async ({ skip }) => {
  const addresses = Object.values(networkInterfaces()).flat();
  skip(!addresses.some(({ address }) => address === "::1"), "this machine has no IPv6 loopback");
  const cluster = await prepareEmbedded([2, 1]);
  for (const member of cluster.names.map(cluster.member)) {
    for (const port of PORTS) member[port] = member[port].replace("127.0.0.1", "[::1]");
  }
  await cluster.start(...cluster.names);
  await (await cluster.connect("a2")).append("six");
  expect(await texts((await cluster.connect("b1")).subscribe(), 1)).toEqual(["six"]);
});

test("a node listens on its bind addresses, and reports the advertised one", async () => {
  const cluster = await prepareEmbedded([1, 1]);
  await cluster.start("a1");
  // From here on the file is b1's own, with addresses for b1 that are not this machine's, as behind NAT.
  const b1 = cluster.member("b1");
  b1.bind = { lan: b1.lan, wan: b1.wan, client: b1.client };
  for (const [place, port] of PORTS.entries()) b1[port] = `192.0.2.1:${7100 + place}`;
  await cluster.start("b1");

  const client = await cluster.connect("b1", { endpoints: [b1.bind.client] });
  expect(await client.append("behind NAT")).toEqual({ index: 1 });
  expect((await client.status()).endpoints).toContainEqual({ site: "b", node: "b1", address: "192.0.2.1:7102" });
});
