import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";

/** A TCP proxy on loopback whose open connections can go silent, while new ones work. */
export async function relay(address: string, target: string, whenDone = onTestFinished) {
  const [host, port] = address.split(":");
  const pairs = [];
  const proxy = {
    target,
    get connections() {
      return pairs.length;
    },
    /** Swallows what the open connections send: `out` is towards the target. */
    silence(directions = ["out", "back"]) {
      for (const pair of pairs) pair.silent = directions;
    },
    reset() {
      for (const { near, far } of pairs) for (const socket of [near, far]) socket.destroy();
    },
  };
  const server = createServer({ noDelay: true }, (near) => {
    const [farHost, farPort] = proxy.target.split(":");
    const far = connect({ host: farHost, port: Number(farPort), noDelay: true });
    const pair = { near, far, silent: [] };
    pairs.push(pair);
    for (const [from, to, direction] of [
      [near, far, "out"],
      [far, near, "back"],
    ]) {
      from.on("data", (chunk) => pair.silent.includes(direction) || to.write(chunk));
      from.on("close", () => pair.silent.includes(direction) || to.destroy());
      from.on("error", () => {});
    }
  });
  whenDone(() => {
    server.close();
    proxy.reset();
  });
  await once(server.listen(Number(port), host), "listening");
  return proxy;
}
