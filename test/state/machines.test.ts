import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { verify } from "../../src/client/verify.js";
import { RejectedError, startNode } from "../../src/index.js";
import { runInParallel } from "../../src/state/parallel.js";
import { Draft } from "../../src/state/space.js";
import { UserProgram } from "../../src/state/user-program.js";
import { MemoryDisk } from "../sim/disk.js";
import { Random } from "../sim/random.js";
import { embedded } from "../support/embedded.js";
import { eventually } from "../support/wait.js";

/** Keeps every command with its context, and answers with how many it has. */
class Ledger {
  lines = [];
  applied = 0;
  broken = false;

  apply(command, context) {
    const text = command.toString();
    if (text === "refuse") throw new RejectedError("not today", "CLOSED_TODAY");
    if (text === "bug" && this.broken) throw new TypeError("a bug");
    this.applied++;
    return `${this.lines.push({ text, ...context })}`;
  }
  query() {
    return this.snapshot();
  }
  snapshot() {
    return JSON.stringify(this.lines);
  }
  restore(snapshot) {
    this.lines = JSON.parse(snapshot.toString());
  }
}

async function ledgers(shape, settings = {}) {
  const made = {};
  const cluster = await embedded(shape, settings, (name) => {
    made[name] = new Ledger();
    return { machines: { ledger: made[name] } };
  });
  return { cluster, made };
}

const textOf = ({ data }) => Buffer.from(data).toString();
const findings = (cluster) => verify(cluster.node("a1").status(), {}, true);

test("every replica applies the same commands, with the same time and seed", async () => {
  const { cluster } = await ledgers([1, 1]);
  const [a, b] = [cluster.node("a1").client, await cluster.connect("b1")];
  const before = Date.now();
  const answers = await Promise.all([a.submit("ledger", "x"), b.submit("ledger", "y"), a.append("no command")]);
  expect(answers.slice(0, 2).map(textOf).sort()).toEqual(["1", "2"]);

  const lines = JSON.parse(textOf(await a.query("ledger", "")));
  expect(JSON.parse(textOf(await b.query("ledger", "")))).toEqual(lines);
  expect(lines.find(({ text }) => text === "y")).toMatchObject({ index: answers[1].index, site: "b" });
  expect(lines[0].timeMs).toBeGreaterThanOrEqual(before);
  expect(lines[0].seed).not.toBe(lines[1].seed);
  await expect(a.submit("ledgr", "x")).rejects.toThrow('no machine named "ledgr"');
});

test("each command gets its own result once, though its node stops and the whole site restarts", async () => {
  const { cluster } = await ledgers([3]);
  const all = ["a1", "a2", "a3"];
  const client = await cluster.connect(all);
  const calls = [];
  for (let number = 1; number <= 60; number++) {
    calls.push(client.submit("ledger", `${number}`));
    await sleep(1);
    if (number === 20) await cluster.stop("a1");
    if (number === 40) await cluster.stop(...all).then(() => cluster.start(...all));
  }
  expect((await Promise.all(calls)).map(textOf)).toEqual(calls.map((_, offset) => `${offset + 1}`));
});

test("a restart begins at the last snapshot, and a machine added later starts though the stream is trimmed", async () => {
  const { cluster, made } = await ledgers([1], { retention: { bytes: "64KiB" } });
  const client = await cluster.connect("a1");
  const { index } = await client.submit("ledger", "old");
  await eventually(async () => {
    await client.append(Buffer.alloc(50_000));
    expect((await client.status()).firstIndex).toBeGreaterThan(index);
  });
  await cluster.stop("a1");
  const options = cluster.options("a1");
  const node = await startNode({ ...options, machines: { ...options.machines, second: new Ledger() } });
  expect(textOf(await node.client.submit("ledger", "new"))).toBe("2");
  expect(made.a1.applied).toBe(1);
  expect(textOf(await node.client.submit("second", "first"))).toBe("1");
  await node.stop();
});

test("a rejection is a result; any other error halts that replica alone, until it restarts", async () => {
  const { cluster, made } = await ledgers([1, 1]);
  const [a, b] = [await cluster.connect("a1"), await cluster.connect("b1")];
  await expect(a.submit("ledger", "refuse")).rejects.toMatchObject({
    name: "RejectedError",
    code: "CLOSED_TODAY",
    message: "not today",
  });

  made.a1.broken = true;
  await expect(a.submit("ledger", "bug")).rejects.toMatchObject({
    code: "OUTCOME_UNKNOWN",
    message: expect.stringContaining("a bug"),
  });
  expect(textOf(await b.submit("ledger", "after"))).toBe("2");
  await expect(a.query("ledger", "")).rejects.toMatchObject({ code: "MACHINE_HALTED" });
  expect((await a.status()).machines.at(-1).halted).toBe("apply threw at index 2: TypeError: a bug");
  expect(made.a1.lines).toEqual([]);
  await a.kv.put("the rest", "still works");

  await cluster.stop("a1");
  await cluster.start("a1");
  expect(textOf(await a.query("ledger", ""))).toBe(textOf(await b.query("ledger", "")));
});

test("verify compares state, also under load, and names the replica that differs", async () => {
  const { cluster, made } = await ledgers([1, 1, 1]);
  const client = await cluster.connect("a1");
  let writing = true;
  const writer = (async () => {
    while (writing) await Promise.all([client.submit("ledger", "x"), client.kv.put("k", "v"), sleep(10)]);
  })();
  await eventually(async () =>
    expect((await findings(cluster)).map(({ verdict }) => verdict)).toEqual(Array(3).fill("agrees")),
  );
  writing = false;
  await writer;

  made.c1.lines.push("only here");
  await eventually(async () => {
    expect(await findings(cluster)).toMatchObject([
      { verdict: "agrees" },
      { verdict: "agrees" },
      { node: "c1", verdict: "differs", reason: expect.stringContaining("ledger") },
    ]);
  });
});

test("commands on different keys run side by side, up to the limit", async () => {
  let [running, most] = [0, 0];
  const machine = {
    keys: (command) => [command.toString()],
    parallelism: 16,
    async apply(command) {
      most = Math.max(most, ++running);
      await sleep(5);
      running--;
      return command;
    },
    snapshot: () => "",
    restore() {},
  };
  const { client } = (await embedded([1], {}, () => ({ machines: { machine } }))).node("a1");
  const commands = Array.from({ length: 64 }, (_, number) => `${number}`);
  expect((await Promise.all(commands.map((command) => client.submit("machine", command)))).map(textOf)).toEqual(
    commands,
  );
  expect(most).toBe(16);
});

test.each([1, 2, 3, 4, 5])("parallel apply gives the results of serial apply (seed %i)", async (seed) => {
  const random = new Random(seed);
  const pick = () => random.pick([..."abcdefgh"]);
  const plan = Array.from({ length: 200 }, () => (random.chance(0.05) ? undefined : [pick(), pick()]));
  const run = async (width) => {
    const cells = Object.fromEntries([..."abcdefgh"].map((key) => [key, 1]));
    const job = (keys, number) => async () => {
      const touched = keys ?? Object.keys(cells);
      const sum = touched.reduce((total, key) => (total * 31 + cells[key]) % 1_000_003, number);
      for (let turns = random.below(4); turns > 0; turns--) await new Promise(setImmediate);
      for (const key of touched) cells[key] = sum;
      return sum;
    };
    if (width > 0)
      return runInParallel(
        plan.map((keys, number) => ({ keys, run: job(keys, number) })),
        width,
      );
    const results = [];
    for (const [number, keys] of plan.entries()) results.push(await job(keys, number)());
    return results;
  };
  expect(await run(16)).toEqual(await run(0));
});

test("a rejection stays one, whatever its code and text", async () => {
  const apply = () => {
    throw new RejectedError("no \ud800", 404);
  };
  const cluster = await embedded([1], {}, () => ({
    machines: { m: { apply, query: apply, snapshot: () => "", restore() {} } },
  }));
  const { client } = cluster.node("a1");
  for (const call of [() => client.submit("m", ""), () => client.query("m", "")]) {
    await expect(call()).rejects.toMatchObject({ name: "RejectedError", code: "404", message: "no \ufffd" });
  }
});

test("a read that waited behind a failing apply does not see its half-done work", async () => {
  let fail: (error: Error) => void;
  const apply = () =>
    new Promise((_, reject) => {
      fail = reject;
    });
  const cluster = await embedded([1], {}, () => ({
    machines: { m: { apply, query: () => "half", snapshot: () => "", restore() {} } },
  }));
  const { client } = cluster.node("a1");
  const command = client.submit("m", "").catch((error) => error.code);
  await eventually(() => expect(fail).toBeDefined());
  const read = client.query("m", "", { consistency: "local" }).catch((error) => error.code);
  await client.status();
  fail(new Error("a bug"));
  expect([await read, await command]).toEqual(["MACHINE_HALTED", "OUTCOME_UNKNOWN"]);
});

test("a snapshot from before a machine's first command takes it back to its initial state", async () => {
  const [ledger, stored] = [new Ledger(), new Draft(new MemoryDisk(), "")];
  await new UserProgram("m", Object.assign(new Ledger(), { lines: ["one"] })).save(stored);
  const program = new UserProgram("m", ledger);
  await program.open(stored);
  expect(ledger.lines).toEqual(["one"]);
  await program.open(new Draft(new MemoryDisk(), ""));
  expect(ledger.lines).toEqual([]);
});

test("verify does not pass over a voter that it has no address for", async () => {
  const cluster = await embedded([2]);
  const { endpoints, topology } = cluster.node("a1").status();
  expect(await verify({ endpoints: endpoints.slice(0, 1), topology }, {}, false)).toMatchObject([
    { node: "a1", verdict: "agrees" },
    { node: "a2", verdict: "unchecked", reason: expect.stringContaining("no address") },
  ]);
});

test("a machine with preview() and no keys() is refused", () => {
  const machine = Object.assign(new Ledger(), { preview: () => "" });
  expect(() => new UserProgram("ledger", machine)).toThrow("needs both preview() and keys()");
});
