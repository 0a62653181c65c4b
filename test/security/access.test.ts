import { chmodSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { pino } from "pino";
import { expect, onTestFinished, test } from "vitest";
import { curveKeyPair, Dealer } from "zeromq";
import { startNode } from "../../src/index.js";
import { KeyFolder } from "../../src/security/keygen.js";
import { codecs } from "../../src/transport/codecs.js";
import { encodeFrame } from "../../src/transport/envelope.js";
import { embedded, texts } from "../support/embedded.js";
import { mencius } from "../support/processes.js";
import { scratch } from "../support/scratch.js";
import { secured } from "../support/secured.js";
import { eventually } from "../support/wait.js";

const json = (file) => JSON.parse(readFileSync(file, "utf8"));
const DENIED = { code: "PERMISSION_DENIED" };

/** Sends a frame that the node would count as dropped, if only it got in. */
function knock(address: string, keys, curveServerKey) {
  const curve = keys && { curveServerKey, curvePublicKey: keys.publicKey, curveSecretKey: keys.secretKey };
  const socket = new Dealer({ linger: 0, ...curve });
  socket.connect(`tcp://${address}`);
  socket.send("knock").catch(() => {});
  onTestFinished(() => socket.close());
}

test("only listed keys get in, and a client's key is no peer's", async () => {
  const lines = [];
  const logger = pino({ level: "debug" }, { write: (line) => lines.push(line) });
  const { cluster, directory, file } = await secured([2, 1], {}, () => ({ logger }));
  const [a1, a2, app] = [
    json(join(directory, "nodes/a1.json")),
    json(join(directory, "nodes/a2.json")),
    json(file("app")),
  ];
  const { lan, wan, client } = cluster.member("a1");
  const dropped = () => cluster.node("a1").status().droppedFrames;
  expect(await (await cluster.connect("a1", { credentials: file("app") })).append("x")).toEqual({ index: 1 });

  for (const keys of [undefined, curveKeyPair(), app])
    for (const address of [lan, wan]) knock(address, keys, a1.publicKey);
  for (const keys of [undefined, curveKeyPair(), a2]) knock(client, keys, app.serverKeys[0]);
  await eventually(() => expect(lines.join()).toContain("refused a key"));
  // The same knock with the right keys does get in, so the silence above means something.
  knock(lan, a2, a1.publicKey);
  knock(client, app, app.serverKeys[0]);
  await eventually(() => expect(dropped()).toBeGreaterThanOrEqual(2));
  await sleep(500);
  expect(dropped()).toBe(2);
  await expect(cluster.connect("a1", { timeoutMs: 300 })).rejects.toThrow("a secured cluster needs credentials");

  const shown = lines.join() + JSON.stringify(cluster.node("a1").status());
  for (const secret of [a1.secretKey, a1.clientPortSecretKey, app.secretKey, app.token])
    expect(shown).not.toContain(secret);
});

test("data and admin are separate rights, and a revoked client loses its own at once", async () => {
  const { cluster, directory, file } = await secured([2]);
  const [app, admin, monitor] = await Promise.all(
    ["app", "admin", "monitor"].map((name) => cluster.connect("a1", { credentials: file(name) })),
  );
  await app.kv.put("k", "secret");
  await expect(app.transferSpeaker("a2")).rejects.toMatchObject(DENIED);
  await admin.transferSpeaker("a2");
  for (const client of [admin, monitor]) {
    for (const call of [() => client.append("x"), () => client.kv.get("k"), () => client.subscribe().next()]) {
      await expect(call()).rejects.toMatchObject(DENIED);
    }
  }
  await expect(monitor.transferSpeaker("a1")).rejects.toMatchObject(DENIED);
  expect((await monitor.status()).commitIndex).toBe(1);

  // The library refuses by itself, so the node's own check needs a frame made by hand.
  const { publicKey: curvePublicKey, secretKey: curveSecretKey, serverKeys, token } = json(file("admin"));
  const socket = new Dealer({ linger: 0, curvePublicKey, curveSecretKey, curveServerKey: serverKeys[0] });
  onTestFinished(() => socket.close());
  socket.connect(`tcp://${cluster.member("a1").client}`);
  const request = { client: "c", sequence: 1, floor: 1, count: 1, entries: codecs.entries.encode({ entries: [{}] }) };
  await socket.send(encodeFrame(codecs.clientFrame, { token, requests: [request] }));
  expect((await socket.receive()).toString()).toContain('lack the right "data"');

  new KeyFolder(directory).revoke("app");
  await eventually(() => expect(app.kv.get("k")).rejects.toMatchObject(DENIED));
});

test("all keys rotate under load with no failed call, and the old ones then stop working", async () => {
  const { cluster, directory, file, config } = await secured([3, 1, 1]);
  const old = join(scratch(), "old.json");
  writeFileSync(old, readFileSync(file("app")));
  const client = await cluster.connect(["a1", "a2", "a3"], { credentials: file("app"), timeoutMs: 120_000 });
  const calls = [];
  const writer = setInterval(() => calls.push(client.append(`${calls.length}`)), 20);
  onTestFinished(() => clearInterval(writer));

  await new KeyFolder(directory).rotate(config);
  await sleep(1500);
  for (const name of ["a1", "a2", "a3", "b1", "c1"]) {
    await cluster.stop(name);
    await cluster.start(name);
    await eventually(() => expect(cluster.node(name).status().ready).toBe(true));
    await calls.at(-1);
  }
  new KeyFolder(directory).retire();
  await sleep(1500);
  clearInterval(writer);
  await Promise.all(calls);
  expect(await texts(client.subscribe(), calls.length)).toEqual(calls.map((_, number) => `${number}`));
  writeFileSync(old, JSON.stringify({ ...json(old), serverKeys: json(file("app")).serverKeys }));
  await expect(cluster.connect("a1", { credentials: old, timeoutMs: 1000 })).rejects.toThrow(
    "none accepts these credentials",
  );
});

test("a node does not listen beyond loopback unless it is secured or told to", async () => {
  const cluster = await embedded([1]);
  await cluster.stop("a1");
  // An address reserved for documentation: no machine has it, so nothing is opened either way.
  cluster.member("a1").bind = { wan: "192.0.2.1:7101" };
  await expect(cluster.start("a1")).rejects.toMatchObject({
    code: "INVALID_CONFIG",
    message: expect.stringContaining("192.0.2.1:7101 (wan)"),
  });
  cluster.config.security = { allowInsecure: true };
  await expect(cluster.start("a1")).rejects.toMatchObject({ code: "ADDRESS_UNAVAILABLE" });
});

test("keygen guards its secrets, and a node refuses key files that are wrong or exposed", async () => {
  const { cluster, directory, file } = await secured([1]);
  const config = join(scratch(), "cluster.json");
  writeFileSync(config, JSON.stringify(cluster.config));
  const keygen = (...args) => mencius(["keygen", ...args, "--config", config]);
  const out = join(scratch(), "keys");
  expect(await keygen("--out", out)).toMatchObject({ status: 0, stdout: expect.stringContaining("nodes/a1.json") });
  const readable = readdirSync(out, { recursive: true }).filter((name) => statSync(join(out, name)).mode & 0o077);
  expect(readable.filter((name) => !/^(trust\.json|.*\.crt)$/.test(name))).toEqual([]);
  expect(await keygen()).toMatchObject({ status: 1, stderr: expect.stringContaining("already holds keys") });
  expect((await keygen("client", "../x")).status).toBe(2);
  await keygen("client", "both", "--rights", "data", "admin");
  const env = { MENCIUS_ENDPOINTS: cluster.member("a1").client, MENCIUS_CREDENTIALS: file("both") };
  await eventually(async () => expect((await mencius(["append", "x", "--timeout", "1s"], { env })).status).toBe(0));
  expect((await mencius(["verify"], { env })).status).toBe(0);

  await cluster.stop("a1");
  const own = join(directory, "nodes/a1.json");
  const { secretKey } = json(own);
  chmodSync(own, 0o644);
  await expect(startNode(cluster.options("a1"))).rejects.toThrow("chmod 600");
  chmodSync(own, 0o600);
  writeFileSync(own, readFileSync(join(out, "nodes/a1.json")));
  await expect(startNode(cluster.options("a1"))).rejects.toThrow("does not list the key");
  writeFileSync(own, secretKey);
  const { message } = await startNode(cluster.options("a1")).catch((error) => error);
  expect([message.includes("not valid JSON"), message.includes(secretKey.slice(0, 6))]).toEqual([true, false]);
});
