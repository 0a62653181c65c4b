import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { Router } from "zeromq";
import { PortFinder } from "../../src/dev/ports.js";
import { LinkProxy } from "../../src/dev/proxy.js";
import { Wire } from "../../src/dev/wire.js";
import { Dialer } from "../../src/transport/dialer.js";
import { Listener } from "../../src/transport/listener.js";
import { relay } from "../support/relay.js";
import { firstPort } from "../support/scratch.js";
import { eventually } from "../support/wait.js";

// These tests mostly wait, so they run together.
const host = "127.0.0.1";
const finder = new PortFinder(firstPort());
/** It takes 8 s at 0.5 Mbit/s, far longer than a dialer bears silence. */
const LARGE = Buffer.alloc(500_000);

async function listen({ onTestFinished }, repeatsAnswers = true) {
  const port = await finder.take();
  const listener = await Listener.bind("wan", { host, port }, { name: "b1", maxFrameBytes: 2 ** 24, repeatsAnswers });
  const frames = [];
  void listener.listen((bytes, connection) => frames.push({ bytes, connection }));
  onTestFinished(() => listener.close());
  return { port, listener, frames };
}

function dial({ onTestFinished }, port: number, options = {}) {
  const dialer = new Dialer({ host, port }, { addressee: () => "b1", emptyFrame: Buffer.from("empty"), ...options });
  onTestFinished(() => dialer.close());
  return dialer;
}

function delivered(dialer, frames, text: string) {
  return eventually(() => {
    dialer.send(Buffer.from(text));
    expect(frames.some(({ bytes }) => `${bytes}` === text)).toBe(true);
  });
}

async function proxied({ onTestFinished }, target: number) {
  const port = await finder.take();
  return { port, proxy: await relay(`${host}:${port}`, `${host}:${target}`, onTestFinished) };
}

async function thinLink({ onTestFinished }, target: number) {
  const port = await finder.take();
  const proxy = await LinkProxy.open(port, target, 20, { wires: { out: new Wire(500_000), back: new Wire(500_000) } });
  onTestFinished(() => proxy.close());
  return port;
}

test.concurrent("an idle connection that swallows only what the dialer sends is replaced", async (context) => {
  const { port: target, frames } = await listen(context);
  const { port, proxy } = await proxied(context, target);
  const dialer = dial(context, port);
  await delivered(dialer, frames, "before");
  await sleep(1500);
  proxy.silence(["out"]);
  await eventually(() => expect(proxy.connections).toBeGreaterThan(1));
  await delivered(dialer, frames, "after");
});

test.concurrent("a connection that is busy with a large frame on a thin link is kept", async (context) => {
  const { port, frames } = await listen(context);
  const dialer = dial(context, await thinLink(context, port));
  await delivered(dialer, frames, "before");
  await sleep(1500);
  dialer.send(LARGE);
  await eventually(() => expect(frames.some(({ bytes }) => bytes.length === LARGE.length)).toBe(true));
  await delivered(dialer, frames, "after");
  expect(new Set(frames.map(({ connection }) => connection.toString("hex"))).size).toBe(1);
});

test.concurrent("a large reply on a thin link arrives, though the connection is silent meanwhile", async (context) => {
  const { port, listener, frames } = await listen(context, false);
  const lengths = [];
  const dialer = dial(context, await thinLink(context, port), { onFrame: ({ length }) => lengths.push(length) > 0 });
  await delivered(dialer, frames, "ask");
  listener.reply(frames[0].connection, LARGE);
  await eventually(() => expect(lengths).toEqual([LARGE.length]));
});

test.concurrent("a listener that answers no probes keeps its connection, and is soon left in peace", async (context) => {
  const [router, target] = [new Router({ linger: 0 }), await finder.take()];
  context.onTestFinished(() => router.close());
  await router.bind(`tcp://${host}:${target}`);
  const frames = [];
  void (async () => {
    for await (const [connection, bytes] of router) frames.push({ connection, bytes });
  })();
  const { port, proxy } = await proxied(context, target);
  const dialer = dial(context, port);
  await delivered(dialer, frames, "before");
  await sleep(13_000);
  await delivered(dialer, frames, "after");
  expect(proxy.connections).toBeLessThanOrEqual(3);
  const carriers = frames.filter(({ bytes }) => `${bytes}` !== "empty").map(({ connection }) => connection.join());
  expect(new Set(carriers).size).toBe(1);
});
