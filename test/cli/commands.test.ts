import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { CLI } from "../../src/dev/local-node.js";
import { edited } from "../../src/membership/roster.js";
import { Engine } from "../../src/node/engine.js";
import { prepareEmbedded } from "../support/embedded.js";
import { endpoints, launch, mencius, prepareCluster, startCluster } from "../support/processes.js";
import { eventually } from "../support/wait.js";

test("piped lines arrive byte for byte, and tail prints them in each of its forms", async () => {
  const [node] = (await startCluster([1])).nodes;
  const env = { MENCIUS_ENDPOINTS: node.endpoint };
  const input = Buffer.concat([Buffer.from("\ufeffone\r\n\n  é\t\x1b[2J\n"), Buffer.from([0xff, 0, 0xfe])]);
  const follower = launch([CLI, "tail", "--follow", "--from", "5"], env);

  expect(await mencius(["append"], { input, env })).toMatchObject({ status: 0, stdout: "1\n2\n3\n4\n" });
  expect((await mencius(["tail", "--raw"], { env })).bytes).toEqual(Buffer.concat([input, Buffer.from("\n")]));
  const json = (await mencius(["tail", "--json", "--from", "3"], { env })).stdout.trim().split("\n");
  expect(json.map((line) => JSON.parse(line))).toMatchObject([
    { index: 3, site: "ca", data: "  é\t\x1b[2J" },
    { index: 4, site: "ca", dataBase64: "/wD+" },
  ]);
  expect((await mencius(["append", "hello"], { env })).stdout).toBe("5\n");
  await eventually(() => expect(follower.stdout()).toBe("5\tca\thello\n"));
  expect(JSON.parse((await mencius(["status", "--json"], { env })).stdout)).toMatchObject({
    node: "ca-1",
    site: "ca",
    speaker: "ca-1",
    commitIndex: 5,
    waitingOn: [],
  });
});

test("a line over the limit stops append there, and keeps the lines before it", async () => {
  const [node] = (await startCluster([1], { settings: { limits: { entryBytes: 8 } } })).nodes;
  const result = await mencius(["append", ...endpoints(node)], { input: "a\nb\nfar too long\nc\n" });
  expect(result).toMatchObject({
    status: 1,
    stdout: "1\n2\n",
    stderr: expect.stringMatching(/Line 3: too large.* 8 bytes/),
  });
  expect((await mencius(["tail", "--raw", ...endpoints(node)])).stdout).toBe("a\nb\n");
});

test("wrong usage and configuration exit with 2, and failures with 1", async () => {
  const [node] = (await prepareCluster([1])).nodes;
  const files = (config) => ["--config", config, "--node", node.name, "--data", node.data];
  const cases = [
    [2, "unknown command", ["apend"]],
    [2, "--from", ["tail", "--from", "0"]],
    [2, "host:port", ["status", "--endpoints", "nowhere"]],
    [2, "Cannot read the configuration file", ["serve", ...files(join(node.data, "absent.yaml"))]],
    [1, "already holds", ["init", ...files(node.configFile)]],
    [1, "no node answered", ["status", "--timeout", "200", ...endpoints(node)]],
  ];
  for (const [status, text, args] of cases) {
    expect(await mencius(args)).toMatchObject({ status, stdout: "", stderr: expect.stringContaining(text) });
  }
});

test("verify names a node that is down, and one that holds another stream", async () => {
  const [ours, theirs] = [await startCluster([1, 1]), await startCluster([1, 1])];
  for (const [cluster, text] of [
    [ours, "ours"],
    [theirs, "theirs"],
  ]) {
    await mencius(["append", text, ...endpoints(cluster.nodes[1])]);
  }
  const verify = () => mencius(["verify", "--timeout", "2s", ...endpoints(ours.nodes[0])]);
  await eventually(async () => expect((await verify()).stdout).toMatch(/ca-1 +1 .*\nva-1 +1 .*\n\nAll 2 nodes agree/));

  await ours.nodes[1].stop();
  await eventually(async () =>
    expect(await verify()).toMatchObject({ status: 1, stderr: "mencius: va-1: unchecked (VERIFY_FAILED)\n" }),
  );
  await ours.nodes[0].stop();
  // Peers would recognise the other cluster's directory, so only the client address leads there.
  const { configFile } = ours.nodes[0];
  writeFileSync(configFile, readFileSync(configFile, "utf8").replace(ours.nodes[1].endpoint, theirs.nodes[1].endpoint));
  await ours.start();
  await eventually(async () =>
    expect(await verify()).toMatchObject({ status: 1, stderr: expect.stringContaining("differs") }),
  );
});

test("member remove asks for the site if two that were apart have admitted the same name", async () => {
  const cluster = await prepareEmbedded([1, 1], { wan: { commit: "origin" } });
  const start = vi.spyOn(Engine.prototype, "start");
  for (const [rank, name] of cluster.names.entries()) {
    await cluster.start(name);
    const [lan, wan, client] = [1, 2, 3].map((port) => `127.0.${rank + 1}.1:${port}`);
    await cluster.node(name).client.admin.addNode({ name: "twin", lan, wan, client });
    // As its knock would. One that is only invited gives way when the sites meet.
    const { site, proposer } = start.mock.contexts.at(-1).replica;
    proposer.motion = { nodes: edited(site.nodes, new Map([[1, { role: "learner" }]])) };
    await eventually(() => expect(site.nodes.seats[1].role).toBe("learner"));
    await cluster.stop(name);
  }
  await cluster.start(...cluster.names);
  const twins = () =>
    cluster
      .node("a1")
      .status()
      .topology.map(({ nodes }) => nodes.length - 1);
  await eventually(() => expect(twins()).toEqual([1, 1]));

  const remove = (...args) =>
    mencius(["member", "remove", "twin", "--endpoints", cluster.member("a1").client, ...args]);
  expect(await remove()).toMatchObject({ status: 2, stderr: expect.stringContaining("choose one with --site") });
  expect(await remove("--site", "b")).toMatchObject({ status: 0 });
  await eventually(() => expect(twins()).toEqual([1, 0]));
});
