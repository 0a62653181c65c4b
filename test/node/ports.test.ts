import { createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { PortFinder } from "../../src/dev/ports.js";
import { Listener } from "../../src/transport/listener.js";
import { embedded } from "../support/embedded.js";
import { firstPort } from "../support/scratch.js";

/** Resolves with the code of the error, if the port cannot be had. */
function tryPort(port: number) {
  return new Promise((resolve) => {
    const server = createServer().once("error", ({ code }) => resolve(code));
    server.listen(port, "127.0.0.1", () => server.close(() => resolve("free")));
  });
}

test("a listener's port is taken until it closes, and free as soon as it has", async () => {
  const port = await new PortFinder(firstPort()).take();
  const bind = () => Listener.bind("lan", { host: "127.0.0.1", port }, { name: "a1", maxFrameBytes: 1024 });
  const first = await bind();
  onTestFinished(() => first.close());
  await expect(bind()).rejects.toThrow("the port is already in use");
  await first.close();
  for (let round = 0; round < 200; round++) {
    const listener = await bind();
    if (round % 2) listener.disconnectAll();
    await listener.close();
    expect(await tryPort(port)).toBe("free");
  }
});

test("a node's ports are free when stop resolves", async () => {
  const cluster = await embedded([1]);
  const { lan, wan, client } = cluster.member("a1");
  for (let round = 0; round < 10; round++) {
    await cluster.stop("a1");
    const ports = [client, wan, lan].map((address) => tryPort(Number(address.split(":")[1])));
    expect(await Promise.all(ports)).toEqual(["free", "free", "free"]);
    await cluster.start("a1");
  }
});
