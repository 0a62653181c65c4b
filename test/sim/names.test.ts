import { expect, test } from "vitest";
import { memberNamed, nodesOf } from "../../src/membership/roster.js";
import { propose } from "../../src/node/admin.js";
import { Cluster } from "./cluster.js";
import { cutOff, orderFor, until } from "./script.js";

/** What the node answers to an order: true, false while it is open, or the reason for a refusal. */
function answerTo(node, order) {
  try {
    return propose(node.engine, order);
  } catch (error) {
    return error.message;
  }
}

const sitesWith = ({ replica }, name) =>
  ["a", "b", "c"].filter((site) => memberNamed(nodesOf(replica.site.membership, site), name));
const addNode = (name) => ({ addNode: orderFor({ name }) });

async function threeSites() {
  const cluster = await Cluster.start({ shape: [1, 1, 1] });
  // No machine has the new name.
  const node = cluster.node.bind(cluster);
  cluster.node = (name) => node(name) ?? { name, site: 9, whenAwake() {} };
  await cluster.run(2000);
  return cluster;
}

test.each([-30, -10, 0, 10, 30])("of two sites that add one name %i ms apart, only one succeeds", async (gapMs) => {
  const cluster = await threeSites();
  const [a1, b1, c1] = cluster.nodes;
  const answers = new Map();
  const keepOrdering = (node) => {
    const answer = answerTo(node, addNode("a9"));
    if (answer) answers.set(node.name[0], answer);
    else cluster.scheduler.after(100, () => keepOrdering(node));
  };
  cluster.scheduler.after(50, () => keepOrdering(a1));
  cluster.scheduler.after(50 + gapMs, () => keepOrdering(b1));
  await until(cluster, () => answers.size === 2);
  await cluster.run(2000);
  const [winner, loser] = answers.get("a") === true ? ["a", "b"] : ["b", "a"];
  expect(Object.fromEntries(answers)).toEqual({
    [winner]: true,
    [loser]: `Site ${winner} has a node named a9 already`,
  });
  for (const node of [a1, b1, c1]) expect(sitesWith(node, "a9")).toEqual([winner]);
});

test("a site that added a name while it was cut off gives it up when it meets the other", async () => {
  const cluster = await threeSites();
  const [a1, b1] = cluster.nodes;
  const heal = cutOff(cluster, (node) => node === b1);
  await cluster.run(3000);
  for (const node of [a1, b1]) await until(cluster, () => answerTo(node, addNode("a9")) === true);
  heal();
  await until(cluster, () => cluster.nodes.every((node) => sitesWith(node, "a9").join() === "a"));
});

test("a new node cannot be named like a site, nor a new site like a node", async () => {
  const [a1] = (await threeSites()).nodes;
  const addSite = (name, node) => ({ addSite: { name, nodes: [orderFor({ name: node })] } });
  expect(
    [addNode("a"), addNode("b"), addSite("d", "d"), addSite("b1", "d1")].map((order) => answerTo(a1, order)),
  ).toEqual([
    "a is the name of a site; give the node another",
    "b is the name of a site; give the node another",
    "d is the name of a site; give the node another",
    "b1 is the name of a node; give the site another",
  ]);
});
