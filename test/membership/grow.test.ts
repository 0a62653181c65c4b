import { expect, onTestFinished, test } from "vitest";
import { foundWith, init, narrowFile } from "../support/founders.js";
import { Load } from "../support/load.js";
import { operatorAt } from "../support/operator.js";
import { prepareCluster } from "../support/processes.js";

test("one node grows to three sites of three under load, and no file is edited", async () => {
  const cluster = await prepareCluster([3, 3, 3]);
  const [first, second, third] = cluster.nodes;
  const file = await foundWith(cluster, [first]);
  const { does } = operatorAt(first);
  const load = await Load.start(cluster, { nodes: [first], others: [], intervalMs: 50 });
  onTestFinished(() => void load.stop());
  await load.progress();
  const start = (node) => {
    narrowFile(
      node,
      cluster.nodes.filter(({ site }) => site <= node.site),
    );
    node.start();
  };

  expect(await does("member", "add", "ca-2", "--config", file, "--no-wait")).toContain("ca-2 is invited");
  expect(await does("member", "list")).toMatch(/ca +ca-2 +invited +not running/);
  // A newcomer that was founded by mistake gives way.
  await init(third);
  [second, third].forEach(start);
  for (const name of ["ca-3", "ca-2"])
    expect(await does("member", "add", name, "--config", file, "--wait")).toBe(`${name} has joined\n`);
  for (const site of [1, 2]) {
    cluster.nodesOf(site).forEach(start);
    await does("site", "add", cluster.siteNames[site], "--config", file, "--wait");
    await load.add(cluster.nodesOf(site)[0], { intervalMs: 50 });
    await load.progress();
  }

  await load.check();
  const { sites } = JSON.parse(await does("site", "list", "--json"));
  expect(sites.flatMap((site) => [site, ...site.nodes]).map(({ role }) => role)).toEqual(Array(12).fill("voter"));
  await does("verify");
});
