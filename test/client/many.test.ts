import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { embedded, prepareEmbedded } from "../support/embedded.js";

const LIBRARY = new URL("../../dist/index.js", import.meta.url).href;

/** Runs a program with a limit on open files, and gives what it printed. */
async function run(openFiles: number, program: string) {
  const source = `import * as mencius from "${LIBRARY}"; import fs from "node:fs"; ${program}`;
  const script = `ulimit -n ${openFiles} && exec "$0" --input-type=module -e "$1"`;
  const { stdout } = await promisify(execFile)("sh", ["-c", script, process.execPath, source]);
  return JSON.parse(stdout);
}

test("one process holds more clients than ZeroMQ's default allows", async () => {
  const cluster = await embedded([1]);
  const endpoints = Array(3).fill(cluster.member("a1").client);
  const program = `
    const connect = () => mencius.connect(${JSON.stringify({ endpoints })});
    const clients = await Promise.all(Array.from({ length: 400 }, connect));
    console.log((await Promise.all(clients.map((client) => client.append("x")))).length);
    await Promise.all(clients.map((client) => client.close()));`;
  expect(await run(4096, program)).toBe(400);
});

test.each(["127.0.0.1", "localhost"])("past the limit on open files, connect to %s says so", async (host) => {
  const cluster = await embedded([1]);
  const endpoints = Array(3).fill(cluster.member("a1").client.replace("127.0.0.1", host));
  const program = `
    const connect = () => mencius.connect(${JSON.stringify({ endpoints })});
    const pause = () => new Promise((resolve) => setTimeout(resolve, 100));
    const openFiles = () => fs.readdirSync("/dev/fd").length;
    const first = await connect();
    await pause();
    const before = openFiles();
    const clients = [];
    const errors = new Set();
    for (let count = 0; count < 60; count++) {
      await connect().then((client) => clients.push(client), (error) => errors.add(error.name + ": " + error.message));
    }
    await first.append("x");
    await Promise.all([first, ...clients].map((client) => client.close()));
    for (let count = 0; count < 300 && openFiles() > before - 3; count++) await pause();
    const leaked = openFiles() > before - 3;
    await (await connect()).close();
    console.log(JSON.stringify({ errors: [...errors], leaked }));`;
  expect(await run(200, program)).toEqual({
    errors: [expect.stringMatching(/^OverloadedError: Cannot dial .*too many open files.*ulimit -n/)],
    leaked: false,
  });
});

test("a node that has no files left for its ports says so, and starts once it has", async () => {
  const cluster = await prepareEmbedded([1]);
  const program = `
    const start = () => mencius.startNode(${JSON.stringify(cluster.options("a1"))});
    await (await start()).stop();
    const held = [];
    try { for (;;) held.push(fs.openSync("/dev/null")); } catch {}
    for (const file of held.splice(0, 20)) fs.closeSync(file);
    const { name, message } = await start().catch((error) => error);
    for (const file of held) fs.closeSync(file);
    await (await start()).stop();
    console.log(JSON.stringify({ name, message }));`;
  expect(await run(200, program)).toEqual({
    name: "NodeError",
    message: expect.stringMatching(/^Cannot listen on .*too many open files.*ulimit -n/),
  });
});
