import dns from "node:dns/promises";
import { syncBuiltinESMExports } from "node:module";
import { beforeEach, expect, test, vi } from "vitest";
import { prepareEmbedded } from "../support/embedded.js";
import { eventually } from "../support/wait.js";

const names = new Map();
beforeEach(() => {
  const lookup = vi.spyOn(dns, "lookup").mockImplementation((host) => names.get(host));
  syncBuiltinESMExports();
  return () => {
    lookup.mockRestore();
    syncBuiltinESMExports();
  };
});

const found = (address) => Promise.resolve([{ address, family: 4 }]);

test("a look-up that hangs holds up only its own peer, and a name is looked up again on reconnect", async () => {
  const cluster = await prepareEmbedded([3]);
  const third = cluster.member("a3");
  const { lan } = third;
  Object.assign(third, { lan: lan.replace("127.0.0.1", "third.example"), bind: { lan } });
  const hanging = {};
  names.set("third.example", new Promise((resolve) => Object.assign(hanging, { resolve })));
  await cluster.start("a1", "a2", "a3");
  expect(await (await cluster.connect("a1")).append("x")).toEqual({ index: 1 });
  expect(cluster.node("a3").status().ready).toBe(false);

  hanging.resolve(found("127.0.0.9"));
  names.set("third.example", found("127.0.0.1"));
  await eventually(() => expect(cluster.node("a3").status()).toMatchObject({ ready: true, commitIndex: 1 }));
});
