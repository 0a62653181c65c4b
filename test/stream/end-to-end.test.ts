import { readdirSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { CLI } from "../../src/dev/local-node.js";
import { regionRttMs } from "../../src/dev/regions.js";
import { statusOf } from "../support/faults.js";
import { endpoints, launch, mencius, startCluster } from "../support/processes.js";
import { eventually } from "../support/wait.js";

// Real text, with long, empty and repeated lines: the documented type declarations of Node itself.
const folder = new URL("../../node_modules/@types/node/", import.meta.url);
const TEXT = readdirSync(folder)
  .filter((name) => name.endsWith(".d.ts"))
  .flatMap((name) => readFileSync(new URL(name, folder), "utf8").split("\n"));

const rows = (output: string) => output.split("\n").slice(0, -1);

/** Pipes one file into each site at once. With `midRun`, that happens while all sites have lines in flight. */
async function pipeIn(cluster, files: string[][], midRun?: () => Promise<void>) {
  const writers = files.map((_, site) =>
    launch([CLI, "append", "--timeout", "120s", ...endpoints(...cluster.nodesOf(site))]),
  );
  let fed = 0;
  const feed = (count: number) => {
    for (const [site, { child }] of writers.entries()) {
      child.stdin.write(
        files[site]
          .slice(fed, fed + count)
          .map((line) => `${line}\n`)
          .join(""),
      );
    }
    fed += count;
  };
  if (midRun) {
    const tenth = files[0].length / 10;
    feed(tenth);
    await eventually(() => expect(writers.every(({ stdout }) => stdout().length > 0)).toBe(true));
    for (let step = 0; step < 6; step++) await sleep(25, feed(tenth));
    await midRun();
  }
  feed(Infinity);
  for (const { child } of writers) child.stdin.end();
  const results = await Promise.all(writers.map(({ done }) => done));
  for (const result of results) expect(result).toMatchObject({ status: 0, stderr: "" });
  return results.map(({ stdout }) => rows(stdout).map(Number));
}

async function expectOneStream(cluster, files: string[][], indexes: number[][], before: number) {
  const total = before + files.flat().length;
  const printed = await Promise.all(
    cluster.nodes.map((node) =>
      eventually(async () => expect((await statusOf(node)).commitIndex).toBe(total))
        .then(() => mencius(["tail", ...endpoints(node)]))
        .then(({ stdout }) => stdout),
    ),
  );
  expect(new Set(printed).size).toBe(1);
  const stream = rows(printed[0]);
  expect(stream.length).toBe(total);
  for (const [site, file] of files.entries()) {
    const name = cluster.siteNames[site];
    const own = stream.slice(before).filter((row) => row.split("\t")[1] === name);
    expect(own).toEqual(file.map((line, number) => `${indexes[site][number]}\t${name}\t${line}`));
  }
  expect(stream.every((row, offset) => row.startsWith(`${offset + 1}\t`))).toBe(true);
  return stream;
}

test.each([
  { shape: [3, 3, 3], commit: "majority", lines: 10_000 },
  { shape: [3, 3, 3], commit: "origin", lines: 10_000 },
  { shape: [3], commit: "majority", lines: 2000 },
  { shape: [1, 1, 1], commit: "origin", lines: 2000 },
  { shape: [3, 3], commit: "majority", lines: 2000 },
  { shape: [1, 1, 1, 1, 1], commit: "majority", lines: 2000 },
])("sites of $shape nodes, $commit: one stream, also after kill -9 of all", async ({ shape, commit, lines }) => {
  const cluster = await startCluster(shape, { rttMs: regionRttMs, settings: { wan: { commit } } });
  const files = shape.map((_, site) => TEXT.slice(site * lines, (site + 1) * lines));
  expect(files.at(-1)).toHaveLength(lines);

  const first = await expectOneStream(cluster, files, await pipeIn(cluster, files), 0);

  const indexes = await pipeIn(cluster, files, async () => {
    await Promise.all(cluster.nodes.map((node) => node.stop("SIGKILL")));
    await cluster.start();
  });
  const second = await expectOneStream(cluster, files, indexes, first.length);
  expect(second.slice(0, first.length)).toEqual(first);
});
