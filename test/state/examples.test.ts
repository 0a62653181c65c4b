import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { embedded } from "../support/embedded.js";
import { launch } from "../support/processes.js";
import { firstPort, scratch } from "../support/scratch.js";
import { eventually } from "../support/wait.js";

const example = (name) => new URL(`../../examples/${name}.js`, import.meta.url).pathname;

test("the bank refuses one of two overdrawing transfers, and all sites read the same books", async () => {
  const { status, stdout } = await launch([example("bank"), `${firstPort()}`]).done;
  const books = [...stdout.matchAll(/reads (.*)/g)].map(([, json]) => JSON.parse(json));
  expect(stdout.match(/refused, alice has only 20/g)).toHaveLength(1);
  expect(books).toEqual([books[0], books[0], books[0]]);
  expect([books[0].alice, books[0].bob + books[0].carol, status]).toEqual([20, 280, 0]);
});

test("the consumer counts each entry once, though it is killed", async () => {
  const cluster = await embedded([1]);
  const client = await cluster.connect("a1");
  const file = join(scratch(), "state.json");
  const start = () => launch([example("consumer"), cluster.member("a1").client, file]);
  await Promise.all(Array.from({ length: 200 }, () => client.append("x")));

  const first = start();
  await eventually(() => expect(first.stdout()).not.toBe(""));
  first.child.kill("SIGKILL");
  await first.done;
  await client.append("x");
  const second = start();
  await eventually(() => expect(second.stdout()).toContain('"index":201'));
  second.child.kill("SIGINT");
  expect((await second.done).status).toBe(0);
  expect(second.stdout()).not.toContain('"index":1,');
  expect(JSON.parse(readFileSync(file, "utf8"))).toEqual({ index: 201, counts: { a: 201 } });
});
