import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { Dealer } from "zeromq";
import { KeyFolder } from "../../src/security/keygen.js";
import { secured } from "../support/secured.js";
import { eventually } from "../support/wait.js";

const json = (file) => JSON.parse(readFileSync(file, "utf8"));

test("revoked keys lose their open connections on every port, and the others carry on", async () => {
  const { cluster, directory, file } = await secured([3]);
  const keys = new KeyFolder(directory);
  const [a1, a3, app] = [join(directory, "nodes/a1.json"), join(directory, "nodes/a3.json"), file("app")].map(json);
  const { lan, wan, client } = cluster.member("a1");
  const sockets = [
    [lan, a3, a1.publicKey],
    [wan, a3, a1.publicKey],
    [client, app, app.serverKeys[0]],
  ].map(([address, { publicKey, secretKey }, curveServerKey]) => {
    const curve = { curvePublicKey: publicKey, curveSecretKey: secretKey, curveServerKey };
    const socket = new Dealer({ linger: 0, sendTimeout: 0, immediate: true, ...curve });
    onTestFinished(() => socket.close());
    socket.connect(`tcp://${address}`);
    return socket;
  });
  const connected = () => sockets.map(({ writable }) => writable);
  const revoked = await cluster.connect("a1", { credentials: file("app") });
  const admin = await cluster.connect("a1", { credentials: file("admin") });
  await revoked.append("before");
  await eventually(() => expect(connected()).toEqual([true, true, true]));

  keys.revoke("a3");
  keys.revoke("app");
  await eventually(() => expect(connected()).toEqual([false, false, false]));
  await eventually(async () => expect((await admin.status()).nodes.map(({ up }) => up)).toEqual([true, true, false]));
  expect(await cluster.node("a1").client.append("after")).toEqual({ index: 2 });
  await expect(revoked.status()).rejects.toMatchObject({ code: "PERMISSION_DENIED" });
  await sleep(500);
  expect(cluster.node("a3").status().commitIndex).toBeLessThan(2);
});
