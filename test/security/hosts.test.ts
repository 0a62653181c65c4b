import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { get } from "node:https";
import { join } from "node:path";
import { expect, test } from "vitest";
import { loadConfig } from "../../src/config/load.js";
import { KeyFolder } from "../../src/security/keygen.js";
import { prepareEmbedded } from "../support/embedded.js";
import { mencius } from "../support/processes.js";
import { scratch } from "../support/scratch.js";

const LOOPBACK = "IP Address:127.0.0.1, DNS:localhost, IP Address:0:0:0:0:0:0:0:1";
const namesOf = (directory: string, node: string) =>
  new X509Certificate(readFileSync(join(directory, "nodes", `${node}.crt`))).subjectAltName;

function configOf(...names: string[]) {
  const nodes = names.map((name, place) => {
    const at = (port: number) => `127.0.0.1:${port + 10 * place}`;
    return { name, lan: at(7100), wan: at(7101), client: at(7102) };
  });
  return loadConfig({ cluster: "test", sites: [{ name: "a", nodes }] });
}

test("a node answers under a load balancer's name, until a rotation drops it", async () => {
  const directory = join(scratch(), "keys");
  const cluster = await prepareEmbedded([1], { http: true, security: { directory } });
  const file = join(scratch(), "cluster.json");
  writeFileSync(file, JSON.stringify(cluster.config));
  const keygen = async (...args) =>
    expect(await mencius(["keygen", ...args, "--config", file])).toMatchObject({ status: 0 });
  await keygen("--hosts", "LB.example.com", "192.0.2.7");
  expect(namesOf(directory, "a1")).toBe(`${LOOPBACK}, DNS:lb.example.com, IP Address:192.0.2.7`);

  await cluster.start("a1");
  const ask = (servername: string) => {
    const token = readFileSync(join(directory, "clients/monitor.token"), "utf8");
    const headers = { host: servername, authorization: `Bearer ${token}` };
    const options = { servername, headers, ca: readFileSync(join(directory, "ca.crt")), agent: false };
    const request = get(`https://${cluster.member("a1").http}/metrics`, options);
    return once(request, "response").then(([reply]) => reply.resume().statusCode);
  };
  expect(await ask("lb.example.com")).toBe(200);
  await expect(ask("other.example.com")).rejects.toMatchObject({ code: "ERR_TLS_CERT_ALTNAME_INVALID" });

  await keygen("rotate", "--no-hosts");
  expect(namesOf(directory, "a1")).toBe(LOOPBACK);
});

test("further names last through new nodes and rotations, until others are given", async () => {
  const directory = scratch();
  const folder = new KeyFolder(directory);
  const grown = await configOf("a1", "a2");
  await folder.create(await configOf("a1"), ["*.example.com"]);
  await folder.addNodes(grown);
  expect(namesOf(directory, "a2")).toBe(`${LOOPBACK}, DNS:*.example.com`);
  for (const hosts of [undefined, undefined, ["new.example.com."], undefined]) {
    const before = namesOf(directory, "a1");
    await folder.rotate(grown, hosts);
    folder.retire();
    expect(namesOf(directory, "a1")).toBe(hosts ? `${LOOPBACK}, DNS:new.example.com` : before);
  }
});

test.each(["", "lb:443", "https://lb", "a,b", "a..b", "*", "a.*.b", "bücher.example", "192.0.2.256"])(
  "the host %j is refused before any file is written",
  async (host) => {
    const directory = join(scratch(), "keys");
    await expect(new KeyFolder(directory).create(await configOf("a1"), [host])).rejects.toThrow("is not a host name");
    expect(existsSync(directory)).toBe(false);
  },
);
