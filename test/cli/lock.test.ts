import { expect, test } from "vitest";
import { CLI } from "../../src/dev/local-node.js";
import { embedded } from "../support/embedded.js";
import { launch, mencius } from "../support/processes.js";
import { eventually } from "../support/wait.js";

/** The job's child shares the command's output, so `done` resolves only once that child has ended too. */
async function lockedJob(childScript: string) {
  const cluster = await embedded([1]);
  const job = ["sh", "-c", 'sh -c "$0"; echo the job went on', childScript];
  const env = { MENCIUS_ENDPOINTS: cluster.member("a1").client };
  const command = launch([CLI, "kv", "lock", "d", "--", ...job], env);
  await eventually(() => expect(command.stdout()).toBe("started\n"));
  return { ...command, kv: cluster.node("a1").client.kv };
}

test("when the lock's key is deleted, the job is stopped, with a child that ignores SIGTERM", async () => {
  const { kv, done } = await lockedJob("trap '' TERM; echo started; sleep 20; echo the child went on");
  await kv.delete({ prefix: "d/" });
  expect(await done).toMatchObject({
    status: 1,
    stdout: "started\n",
    stderr: expect.stringMatching(/The lock "d" was lost, and its job was stopped: .*deleted/),
  });
});

test("on SIGTERM the job's children may clean up, and the lock is released", async () => {
  const { kv, child, done } = await lockedJob("trap 'sleep 0.3; echo clean; exit' TERM; sleep 20 & echo started; wait");
  child.kill("SIGTERM");
  expect(await done).toMatchObject({ status: 1, stdout: "started\nclean\n", stderr: "" });
  expect((await kv.range({ prefix: "d/" })).items).toEqual([]);
});

test("with --wait it gives up, runs nothing, and leaves the queue at once", async () => {
  const cluster = await embedded([1]);
  const { kv } = cluster.node("a1").client;
  await kv.lock("d");
  const env = { MENCIUS_ENDPOINTS: cluster.member("a1").client };
  expect(await mencius(["kv", "lock", "d", "--wait", "500", "--ttl", "600s", "echo", "ran"], { env })).toMatchObject({
    status: 1,
    stdout: "",
    stderr: expect.stringContaining("(LOCK_TIMEOUT)"),
  });
  expect(await kv.count({ prefix: "d/" })).toBe(1);
});

test("elect leads in its turn and resigns on SIGTERM, and leader follows that", async () => {
  const cluster = await embedded([1]);
  const { kv } = cluster.node("a1").client;
  const env = { MENCIUS_ENDPOINTS: cluster.member("a1").client };
  const first = await kv.campaign("e", "one");
  const follower = launch([CLI, "kv", "leader", "e", "--follow"], env);
  const candidate = launch([CLI, "kv", "elect", "e", "two"], env);
  await eventually(async () => expect([follower.stdout(), await kv.count({ prefix: "e/" })]).toEqual(["one\n", 2]));
  expect(candidate.stdout()).toBe("");
  await first.resign();
  const { token } = await kv.leader("e");
  await eventually(() => expect([follower.stdout(), candidate.stdout()]).toEqual(["one\ntwo\n", `${token}\n`]));
  candidate.child.kill("SIGTERM");
  expect(await candidate.done).toMatchObject({ status: 0, stderr: "" });
  expect(await mencius(["kv", "leader", "e"], { env })).toMatchObject({ status: 1, stdout: "" });
});
