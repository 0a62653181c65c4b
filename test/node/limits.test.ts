import { expect, test } from "vitest";
import { embedded, texts } from "../support/embedded.js";
import { eventually } from "../support/wait.js";

const overloaded = (setting) => ({ code: "OVERLOADED", message: expect.stringContaining(setting) });

test("a connection past the limit is refused, until another closes", async () => {
  const cluster = await embedded([1], { limits: { connections: 2 } });
  const [first] = [await cluster.connect("a1"), await cluster.connect("a1")];
  await expect(cluster.connect("a1")).rejects.toMatchObject(overloaded("limits.connections"));
  expect(await first.append("x")).toEqual({ index: 1 });
  await first.close();
  await eventually(() => cluster.connect("a1"));
});

test("a subscription past the limit is refused, and those that run go on", async () => {
  const client = await (await embedded([1], { limits: { subscriptions: 2 } })).connect("a1");
  const running = [texts(client.subscribe(), 1), texts(client.subscribe(), 1)];
  await expect(client.subscribe().next()).rejects.toMatchObject(overloaded("limits.subscriptions"));
  await client.append("x");
  expect(await Promise.all(running)).toEqual([["x"], ["x"]]);
});
