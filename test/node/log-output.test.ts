import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, constants, openSync, readFileSync, readSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { CLI } from "../../src/dev/local-node.js";
import { startNode } from "../../src/index.js";
import { embedded, prepareEmbedded } from "../support/embedded.js";
import { scratch } from "../support/scratch.js";
import { smallDisk } from "../support/small-disk.js";
import { eventually } from "../support/wait.js";

/** A named pipe, whose reader can leave and come back. */
function namedPipe() {
  const path = join(scratch(), "pipe");
  execFileSync("mkfifo", [path]);
  const openReader = () => openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  let reader = openReader();
  const writer = openSync(path, "w");
  let text = "";
  onTestFinished(() => {
    for (const descriptor of [reader, writer]) if (descriptor) closeSync(descriptor);
  });
  return {
    writer,
    leave() {
      closeSync(reader);
      reader = undefined;
    },
    read() {
      reader ??= openReader();
      const buffer = Buffer.alloc(65_536);
      try {
        text += buffer.toString("utf8", 0, readSync(reader, buffer));
      } catch (error) {
        if (error.code !== "EAGAIN") throw error;
      }
      return text;
    },
  };
}

function run(args: string[], stderr: number) {
  const child = spawn(process.execPath, args, { stdio: ["pipe", "pipe", stderr] });
  onTestFinished(() => void child.kill("SIGKILL"));
  return { child, exited: once(child, "exit").then(([status]) => status) };
}

const EMBEDDED = `
import { startNode } from "mencius-n";
const [config, data] = process.argv.slice(1);
const node = await startNode({ config, data, node: "a1" });
process.on("SIGTERM", () => node.stop());`;

const PROGRAMS = {
  serve: (config, data) => [CLI, "serve", "--config", config, "--data", data, "--node", "a1"],
  embedded: (config, data) => ["--input-type=module", "-e", EMBEDDED, config, data],
};

/** Runs a node until it has taken an append. By then it has tried to log that it started. */
async function appendAt(program: string, stderr: number) {
  const cluster = await prepareEmbedded([1], { log: { level: "info" } });
  const config = join(scratch(), "cluster.json");
  writeFileSync(config, JSON.stringify(cluster.config));
  const node = run(PROGRAMS[program](config, cluster.options("a1").data), stderr);
  const appended = cluster.connect("a1", { timeoutMs: 60_000 }).then((client) => client.append("hello"));
  expect(await Promise.race([appended, node.exited])).toEqual({ index: 1 });
  return node;
}

test.each(["serve", "embedded"])(
  "a node (%s) outlives the reader of its log, and logs to the next",
  async (program) => {
    const pipe = namedPipe();
    pipe.leave();
    const { child, exited } = await appendAt(program, pipe.writer);
    await eventually(() => expect(pipe.read()).toContain('"msg":"started"'));
    pipe.leave();
    child.kill("SIGTERM");
    expect(await exited).toBe(0);
  },
);

test("a node outlives a full disk under its log, and logs again when there is room", async ({ skip }) => {
  const disk = await smallDisk("64k");
  skip(!disk, "this user may not mount a file system");
  const log = openSync(join(disk, "log"), "a");
  onTestFinished(() => closeSync(log));
  expect(() => writeFileSync(join(disk, "filler"), Buffer.alloc(100_000))).toThrow("ENOSPC");
  await appendAt("serve", log);
  rmSync(join(disk, "filler"));
  await eventually(() => expect(readFileSync(join(disk, "log"), "utf8")).toContain('"msg":"started"'));
});

const LINES = 20_000;
const flood = (setUp = "") => `
import { execFileSync } from "node:child_process";
import { loggerFor } from "./dist/node/logger.js";
const logger = loggerFor("a1", "info");
${setUp}
for (let number = 0; number < ${LINES}; number++) {
  logger.info({ number }, "x".repeat(1000));
  if (number % 100 === 0) await new Promise(setImmediate);
}
console.log("done");
process.stdin.on("data", () => logger.info("again"));`;

test.each([
  ["non-blocking", ""],
  // A child that inherits the pipe makes it blocking for all who share it.
  ["blocking", 'execFileSync("true", { stdio: "inherit" });'],
])("a %s pipe that nobody reads costs a bounded buffer, and the lost lines are counted", async (_, setUp) => {
  const pipe = namedPipe();
  const { child } = run(["--input-type=module", "-e", flood(setUp)], pipe.writer);
  await once(child.stdout, "data");
  await eventually(() => expect(pipe.read()).toMatch(/"lostLines".*\n$/));
  const lines = pipe
    .read()
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(pipe.read().length).toBeLessThan(2.2 * 2 ** 20);
  expect(lines.reduce((sum, { lostLines = 1 }) => sum + lostLines, 0)).toBe(LINES);
  child.stdin.write("\n");
  await eventually(() => expect(pipe.read()).toContain('"msg":"again"'));
});

test("lines that nobody reads do not keep a process alive", async () => {
  const { child, exited } = run(["--input-type=module", "-e", flood()], namedPipe().writer);
  child.stdin.end();
  expect(await exited).toBe(0);
});

const throwing = () => {
  throw new Error("cannot log");
};

test.each([
  ["throws", throwing, false],
  ["rejects", async () => throwing(), false],
  ["throws even from child", throwing, true],
])("a node outlives a logger that %s", async (_, log, childThrows) => {
  const logger = { debug: log, info: log, warn: log, error: log, child: () => (childThrows ? throwing() : logger) };
  const cluster = await embedded([1], {}, () => ({ logger }));
  expect(await (await cluster.connect("a1")).append("hello")).toEqual({ index: 1 });
  await cluster.stop("a1");
});

test("what is not a logger is refused by name", async () => {
  const cluster = await prepareEmbedded([1]);
  await expect(startNode({ ...cluster.options("a1"), logger: console })).rejects.toThrow('The option "logger" needs');
});
