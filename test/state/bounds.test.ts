// Results, halted machines and machines that others do not run must not cost a node its disk, or its way back.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { readBackup } from "../../src/backup/file.js";
import { Engine } from "../../src/node/engine.js";
import { numberKey } from "../../src/state/keys.js";
import { runInParallel } from "../../src/state/parallel.js";
import { stateCodecs } from "../../src/state/records.js";
import { ResultLog } from "../../src/state/results.js";
import { Draft } from "../../src/state/space.js";
import { UserProgram } from "../../src/state/user-program.js";
import { change } from "../../src/storage/layout.js";
import { MemoryDisk } from "../sim/disk.js";
import { embedded } from "../support/embedded.js";
import { scratch } from "../support/scratch.js";
import { eventually } from "../support/wait.js";

const MiB = 2 ** 20;
const patient = { timeoutMs: 60_000 };
const relaxed = { lan: { timeoutMs: "3s" } };

/** Counts its commands. A number asks for a result of that many bytes. */
class Counter {
  count = 0;
  isBroken = false;

  apply(command) {
    if (this.isBroken) throw new Error("a bug");
    this.count++;
    return Buffer.alloc(Number(command.toString()), this.count);
  }

  query() {
    return `${this.count}`;
  }

  snapshot() {
    return `${this.count}`;
  }

  restore(snapshot) {
    this.count = Number(snapshot.toString());
  }
}

/** Collects the engines of the nodes that start in this test, by name. */
function engines() {
  const start = vi.spyOn(Engine.prototype, "start");
  return (name) => start.mock.contexts.findLast(({ replica }) => replica.identity.node.name === name);
}

const countAt = async (client) => Buffer.from((await client.query("m", "")).data).toString();
const haltedAt = (cluster, name) => cluster.node(name).status().machines.at(-1).halted;

/** The site log is kept for a node that counts as up. */
async function stopForGood(cluster, name, others) {
  await cluster.stop(name);
  const isUpAt = (other) =>
    cluster
      .node(other)
      .status()
      .nodes.find((node) => node.name === name).up;
  await eventually(() => expect(others.filter(isUpAt)).toEqual([]));
}

/** Appends until these nodes have trimmed all that the stream holds now. */
async function trimAll(cluster, client, names) {
  const { commitIndex } = await client.status();
  // Peers also teach from the last MiB of each lane, which they hold in memory.
  for (let count = 0; count < 6; count++) await client.append(Buffer.alloc(500_000));
  await eventually(async () => {
    await client.append(Buffer.alloc(30_000));
    for (const name of names) expect(cluster.node(name).status().firstIndex).toBeGreaterThan(commitIndex + 1);
  });
}

test.each([false, true])("a group of commands ends when its results are large (with keys: %s)", async (hasKeys) => {
  const machine = Object.assign(new Counter(), hasKeys ? { keys: () => ["k"], parallelism: 2 } : {});
  const commands = Array.from({ length: 70 }, (_, index) => ({ index: index + 1, entry: { data: `${MiB}` } }));
  const { done, results } = await new UserProgram("m", machine).apply(commands);
  expect(done).toBeLessThanOrEqual(20);
  expect([machine.count, results.length]).toEqual([done, done]);
});

test("a failure among many parallel jobs is reported once, and ends them", async () => {
  const run = vi.fn(() => Promise.reject(new Error("a bug")));
  await expect(runInParallel(Array(100).fill({ keys: ["k"], run }), 2)).rejects.toThrow("a bug");
  expect(run).toHaveBeenCalledOnce();
});

test("results are stored and answered in parts of 1 MiB, and one that fits no frame is replaced", async () => {
  const [log, draft] = [new ResultLog(), new Draft(new MemoryDisk(), "")];
  const sizes = [...Array(20).fill(300_000), 57 * MiB];
  const results = sizes.map((bytes, index) => ({ index: index + 1, data: Buffer.alloc(bytes) }));
  log.add(results, draft);
  log.forget();
  expect(Math.max(...draft.changes().map(({ value }) => value.length))).toBeLessThan(MiB);
  expect(draft.expiring).toHaveLength(7);
  expect((await log.find([4, 5, 6, 7], draft)).map(({ index }) => index)).toEqual([4, 5, 6]);
  expect(await log.find([21], draft)).toMatchObject([
    { code: "RESULT_TRIMMED", message: expect.stringContaining("the limit is") },
  ]);
});

test("a node that holds a record larger than a frame gives a backup and a snapshot", async () => {
  const engineOf = engines();
  const settings = { ...relaxed, retention: { bytes: "64KiB" } };
  const cluster = await embedded([3], settings, () => ({ machines: { m: new Counter() } }));
  const client = await cluster.connect("a1", patient);
  await (await cluster.connect("a3", patient)).append("up");
  await stopForGood(cluster, "a3", ["a1", "a2"]);
  await client.submit("m", "1");
  await trimAll(cluster, client, ["a1", "a2"]);
  // As earlier releases stored the results of 70 commands.
  const results = Array.from({ length: 70 }, (_, index) => ({ index: index + 1, data: Buffer.alloc(MiB, index) }));
  const body = stateCodecs.results.encode({ results });
  for (const { machines } of ["a1", "a2"].map(engineOf))
    await machines.disk.write([change(Buffer.from(`${machines.generation}m\0R${numberKey(70)}`, "latin1"), body)]);

  const path = join(scratch(), "backup");
  await client.admin.backup(path);

  const sizes = [];
  await readBackup(path, (records) => sizes.push(...records.map(({ value }) => value.length)));
  expect(Math.max(...sizes)).toBeGreaterThan(70 * MiB);

  await cluster.start("a3");
  expect(await countAt(await cluster.connect("a3", patient))).toBe("1");
  expect(
    engineOf("a3")
      .machines.named("m")
      .space.get(`R${numberKey(70)}`).length,
  ).toBeGreaterThan(70 * MiB);
});

test("a halted machine holds the logs only up to a bound, and then takes its state from another node", async () => {
  const engineOf = engines();
  const made = {};
  const machinesOf = (name) => ({ machines: { m: Object.assign(made, { [name]: new Counter() })[name] } });
  const cluster = await embedded([2], { ...relaxed, retention: { bytes: "64KiB" } }, machinesOf);
  const client = await cluster.connect("a1", patient);
  made.a2.isBroken = true;
  const { index } = await client.submit("m", "1");
  await eventually(() => expect(haltedAt(cluster, "a2")).toContain("a bug"));
  await trimAll(cluster, client, ["a1"]);
  expect(cluster.node("a2").status().firstIndex).toBeLessThanOrEqual(index);

  // The journal counts this as logged, which spares the test a gigabyte of writes.
  engineOf("a2").replica.site.mergedBytes.entries += 2 ** 30 + MiB;
  await trimAll(cluster, client, ["a2"]);
  await eventually(() => expect([haltedAt(cluster, "a2"), made.a2.count]).toEqual(["", 1]));
});

test("a machine that no other node runs is reported, pins nothing, and keeps its records through a snapshot", async () => {
  const made = [];
  const machinesOf = (name) => (name === "a3" ? { machines: { m: made[made.push(new Counter()) - 1] } } : {});
  const cluster = await embedded([3], { ...relaxed, retention: { bytes: "64KiB" } }, machinesOf);
  const [client, own] = [await cluster.connect("a1", patient), await cluster.connect("a3", patient)];
  const { index } = await own.submit("m", "1");
  await trimAll(cluster, client, ["a3"]);
  await cluster.stop("a3");
  await client.kv.put("k", "v");
  await trimAll(cluster, client, ["a1", "a2"]);
  await cluster.start("a3");

  expect((await own.kv.get("k")).value.toString()).toBe("v");
  await expect(own.query("m", "")).rejects.toMatchObject({
    code: "MACHINE_HALTED",
    message: expect.stringContaining("are trimmed"),
  });
  expect(haltedAt(cluster, "a3")).toContain("no other node has given it a later state");
  expect(cluster.node("a3").status().machines.at(-1).appliedIndex).toBeGreaterThanOrEqual(index);
  expect(made.at(-1).count).toBe(1);
  await trimAll(cluster, client, ["a3"]);
});

test("large results and many topics leave no large record, and are all deleted with their entries", async () => {
  const engineOf = engines();
  const cluster = await embedded([1], { retention: { bytes: "2MiB" } }, () => ({ machines: { m: new Counter() } }));
  const client = await cluster.connect("a1", patient);
  const topics = Array.from({ length: 64 }, (_, topic) => `${topic}`.padEnd(255, "t"));
  const answers = await Promise.all(Array.from({ length: 20 }, () => client.submit("m", `${MiB}`)));
  expect(answers.map(({ data }) => [data.length, data[0]])).toEqual(answers.map((_, place) => [MiB, place + 1]));
  await Promise.all(Array.from({ length: 60 }, () => client.append("", { topics })));
  const { machines } = engineOf("a1");
  await machines.named("$topics").reach("applied", 80, 60_000);
  const sizes = async (machine, from, to) => {
    const found = [];
    for await (const [, body] of machines.named(machine).space.scan(from, to)) found.push(body.length);
    return found;
  };
  expect((await sizes("m", "R", "S")).map((bytes) => Math.round(bytes / MiB))).toEqual(Array(20).fill(1));
  expect(Math.max(...(await sizes("$topics", "G", "H")))).toBeLessThanOrEqual(MiB / 4);
  await trimAll(cluster, client, ["a1"]);
  await eventually(async () =>
    expect([await sizes("m", "R", "S"), await sizes("$topics", "p", "q")]).toEqual([[], []]),
  );
});

test("a newcomer whose machine no donor runs says so, and goes on trimming", async () => {
  const machinesOf = (name) => (name === "a3" ? { machines: { m: new Counter() } } : {});
  const cluster = await embedded([3], { ...relaxed, retention: { bytes: "64KiB" } }, machinesOf);
  const [client, own] = [await cluster.connect("a1", patient), await cluster.connect("a3", patient)];
  await own.submit("m", "1");
  await own.close();
  await cluster.stop("a3");
  await trimAll(cluster, client, ["a1", "a2"]);
  rmSync(cluster.options("a3").data, { recursive: true });
  await cluster.start("a3");

  await eventually(() => expect(haltedAt(cluster, "a3")).toContain("its state is at index 0"));
  const newcomer = await cluster.connect("a3", patient);
  await expect(newcomer.query("m", "")).rejects.toMatchObject({ code: "MACHINE_HALTED" });
  await trimAll(cluster, client, ["a3"]);
});

test("a node whose donors each lack another of its machines catches up, and gets both", async () => {
  const RUNS = { a1: ["m"], a2: ["n"], a3: ["m", "n"] };
  const machinesOf = (name) => ({ machines: Object.fromEntries(RUNS[name].map((each) => [each, new Counter()])) });
  const cluster = await embedded([3], { ...relaxed, retention: { bytes: "64KiB" } }, machinesOf);
  await cluster.stop("a3");
  const client = await cluster.connect("a1", patient);
  await client.kv.put("k", "v");
  await trimAll(cluster, client, ["a1", "a2"]);
  await cluster.start("a3");
  const own = await cluster.connect("a3", patient);
  expect((await own.kv.get("k")).value.toString()).toBe("v");
  for (const name of RUNS.a3) expect(`${(await own.query(name, "")).data}`).toBe("0");
});

test("the mark of a fallback generation is never handed on as state", async () => {
  const engineOf = engines();
  const cluster = await embedded([1]);
  const { client } = cluster.node("a1");
  await client.kv.put("k", "v");
  const { disk, generation } = engineOf("a1").machines;
  await disk.write([change(Buffer.from(`${generation}\0`), Buffer.of())]);
  const path = join(scratch(), "backup");
  await client.admin.backup(path);
  const keys = [];
  await readBackup(path, (records) => keys.push(...records.map(({ key }) => Buffer.from(key).toString("latin1"))));
  expect(keys[0]).toMatch(/^\$kv/);
});
