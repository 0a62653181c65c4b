// Data stored by a release opens, whole, in every later one. Never rewrite a fixture; add one for each new format.
import { cpSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { restoreNode } from "../../src/index.js";
import { prepareEmbedded } from "../support/embedded.js";
import { contentsOf, extensionsOf, Tally } from "../support/fixture.js";
import { scratch } from "../support/scratch.js";
import { eventually } from "../support/wait.js";

const FIXTURES = new URL("../fixtures/", import.meta.url).pathname;

async function expectWhole(client, { extensions, ...contents }) {
  expect(await contentsOf(client)).toEqual(contents);
  if (extensions) expect(await extensionsOf(client)).toEqual(extensions);
}

test.each(readdirSync(FIXTURES))("the directories of %s open whole, and go on", async (release) => {
  const expected = JSON.parse(readFileSync(join(FIXTURES, release, "expected.json"), "utf8"));
  const cluster = await prepareEmbedded([1, 1], {}, () => ({ machines: { tally: new Tally() } }));
  const { options } = cluster;
  cluster.options = (node) => ({ ...options(node), data: `${options(node).data}-old` });
  for (const name of cluster.names)
    cpSync(join(FIXTURES, release, name), cluster.options(name).data, { recursive: true });
  await cluster.start(...cluster.names);

  for (const name of cluster.names) await eventually(() => expectWhole(cluster.node(name).client, expected));
  const { client } = cluster.node("b1");
  await client.kv.renew(expected.keys[1].lease);
  expect(await client.append("new")).toEqual({ index: expected.stream.length + 2 });
});

test.each(readdirSync(FIXTURES))("the backup of %s restores whole", async (release) => {
  const expected = JSON.parse(readFileSync(join(FIXTURES, release, "expected.json"), "utf8"));
  const cluster = await prepareEmbedded([1]);
  const options = { ...cluster.options("a1"), data: scratch(), machines: { tally: new Tally() } };
  await restoreNode({ ...options, backup: join(FIXTURES, release, "backup") });
  cluster.options = () => options;
  await cluster.start("a1");
  await expectWhole(cluster.node("a1").client, expected);
});
