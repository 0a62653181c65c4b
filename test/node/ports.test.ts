import { once } from "node:events";
import { createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { PortFinder } from "../../src/dev/ports.js";
import { Listener } from "../../src/transport/sockets.js";
import { firstPort } from "../support/scratch.js";

test("a port that is about to be released is waited for, and one that stays taken is refused", async () => {
  const port = await new PortFinder(firstPort()).take();
  const bind = () => Listener.bind("lan", { host: "127.0.0.1", port }, { maxFrameBytes: 1024 });
  const holder = createServer().listen(port, "127.0.0.1");
  onTestFinished(() => void holder.close());
  await once(holder, "listening");
  await expect(bind()).rejects.toThrow("the port is already in use");

  setTimeout(() => holder.close(), 100);
  const listener = await bind();
  onTestFinished(() => listener.close());
  await expect(once(createServer().listen(port, "127.0.0.1"), "listening")).rejects.toThrow("EADDRINUSE");
});
