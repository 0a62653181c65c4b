import { expect, test } from "vitest";
import { CLI } from "../../src/dev/local-node.js";
import { embedded } from "../support/embedded.js";
import { launch } from "../support/processes.js";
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
