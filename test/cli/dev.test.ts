import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { CLI } from "../../src/dev/local-node.js";
import { launch, mencius } from "../support/processes.js";
import { firstPort, scratch } from "../support/scratch.js";
import { eventually } from "../support/wait.js";

async function dev(env, ...args: string[]) {
  const running = launch([CLI, "dev", "--sites", "2", "--nodes", "1", "--port", `${firstPort()}`, ...args], env);
  await eventually(() => expect(running.stdout()).toContain("mencius append"));
  const pids = [...running.stdout().matchAll(/^\w+-\d +\S+ +http:\S+ +(\d+)/gm)].map(([, pid]) => Number(pid));
  expect(pids).toHaveLength(2);
  return { ...running, pids };
}

/** An orphan that has ended stays a zombie if nothing reaps it, so its ports are the surer sign. */
const expectGone = (endpoint: string) =>
  eventually(async () =>
    expect((await mencius(["status", "--timeout", "300", "--endpoints", endpoint])).status).toBe(1),
  );

test("other commands find dev, its delay is real, and it leaves nothing behind", async () => {
  const env = { TMPDIR: scratch() };
  const { child, done, pids } = await dev(env, "--rtt", "80");
  expect((await mencius(["append", "--site", "va", "hello"], { env })).stdout).toBe("1\n");
  await eventually(async () => expect((await mencius(["tail"], { env })).stdout).toBe("1\tva\thello\n"));
  expect(JSON.parse((await mencius(["status", "--json"], { env })).stdout).sites[1].rttMs).toBeGreaterThan(79);

  child.kill("SIGINT");
  expect((await done).status).toBe(0);
  for (const pid of pids) expect(() => process.kill(pid, 0)).toThrow("ESRCH");
  expect(readdirSync(env.TMPDIR, { recursive: true })).toEqual([expect.stringMatching(/^mencius-dev-/)]);
  expect(await mencius(["status"], { env })).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("No cluster found"),
  });
});

test("its nodes end even if it is killed, and --data keeps the stream", async () => {
  const env = { TMPDIR: scratch() };
  const data = ["--data", join(env.TMPDIR, "kept")];
  const first = await dev(env, ...data);
  await mencius(["append", "kept"], { env });
  first.child.kill("SIGKILL");
  for (const [endpoint] of first.stdout().matchAll(/(?<= )127\.0\.0\.1:\d+/g)) await expectGone(endpoint);

  const second = await dev(env, ...data);
  expect((await mencius(["append", "more"], { env })).stdout).toBe("2\n");
  second.child.kill("SIGTERM");
  await second.done;
});

test("the README's demo shows one order at all three sites", async () => {
  const demo = new URL("../../examples/demo.js", import.meta.url).pathname;
  const { status, stdout } = await launch([demo, "--port", `${firstPort()}`], { TMPDIR: scratch() }).done;
  expect(stdout).toContain("All 9 nodes agree");
  const streams = stdout
    .split("$ mencius tail")
    .slice(1)
    .map((part) => part.match(/^\d+\t.*/gm));
  expect(streams[0]).toHaveLength(9);
  expect(streams).toEqual([streams[0], streams[0], streams[0]]);
  expect(status).toBe(0);
});
