import { expect, test } from "vitest";
import { loadConfig } from "../../src/config/load.js";
import { describeSurvival } from "../../src/config/survival.js";
import { warningsAbout } from "../../src/config/warnings.js";
import { mencius } from "../support/processes.js";

function configOf(shape: number[], { host = "127.0.0.1", bind = undefined, ...settings } = {}) {
  let port = 7100;
  const address = () => `${host}:${port++}`;
  const sites = shape.map((length, rank) => {
    const name = "abcde"[rank];
    const node = (_, seat) => ({ name: name + (seat + 1), lan: address(), wan: address(), client: address(), bind });
    return { name, nodes: Array.from({ length }, node) };
  });
  return loadConfig({ cluster: "shop", sites, ...settings });
}

test.each([
  [[1], "majority", "Site a has 1 node, and is down whenever one of its nodes is"],
  [[2], "majority", "Site a has 2 nodes, and is down whenever"],
  [[4], "majority", "Site a has 4 nodes, and survives the loss of any 1."],
  [[3, 5, 3], "majority", "Site b has 5 nodes, and survives the loss of any 2."],
  [[3], "origin", "one site, so the stream does not survive its loss"],
  [[3, 3], "majority", "stops while either site is down"],
  [[1, 1, 1], "majority", "any 1 of the 3 sites, and stops while 2 are down"],
  [[1, 1, 1, 1], "majority", "acknowledged once 3 sites hold it"],
  [[1, 1, 1, 1, 1], "majority", "any 2 of the 5 sites"],
  [[3, 3, 3], "origin", "stops while any site is down"],
])("sites of %j nodes with %s commit: %s", async (shape, commit, words) => {
  expect(describeSurvival(await configOf(shape, { wan: { commit } })).join("\n")).toContain(words);
});

test.each([
  [[3, 3, 1], {}, []],
  [[1], { host: "localhost" }, []],
  [[1], { host: "[::1]" }, []],
  [[1], { host: "a.example", bind: { lan: "127.0.0.1:1", wan: "127.0.0.1:2", client: "127.0.0.1:3" } }, []],
  [[1, 1, 1, 1], { wan: { commit: "origin" } }, []],
  [[3, 2], {}, ["two sites", "Site b has an even number of nodes"]],
  [[1, 1, 1, 1], {}, ["even number of sites"]],
  [[1], { host: "a.example" }, ["without security: a1. They refuse to start"]],
  [[1], { bind: { http: "0.0.0.0:80" }, security: { allowInsecure: true } }, ["Anyone who reaches them"]],
  [[1], { host: "0.0.0.0", security: { directory: "keys" } }, ["bind.lan", "bind.wan", "bind.client"]],
])("sites of %j nodes with %j warn of %j", async (shape, settings, warnings) => {
  expect(warningsAbout(await configOf(shape, settings))).toEqual(warnings.map((each) => expect.stringContaining(each)));
});

test.each([
  ["config/one-site.yaml", [3], 0],
  ["config/two-sites.yaml", [3, 3], 1],
  ["config/three-regions.yaml", [3, 3, 3], 0],
  ["config/five-regions.yaml", [3, 3, 3, 3, 3], 0],
  ["deploy/docker/cluster.yaml", [3, 3, 3], 0],
  ["deploy/kubernetes/cluster.yaml", [3, 3, 3], 0],
])("%s is valid and secured", async (file, shape, warnings) => {
  const config = await loadConfig(file);
  expect(config.sites.map(({ nodes }) => nodes.length)).toEqual(shape);
  expect(config.security).toEqual({ directory: expect.stringMatching(/keys$/), allowInsecure: false });
  expect(warningsAbout(config)).toHaveLength(warnings);
});

test("a warning does not fail the command, and an invalid file does", async () => {
  const check = (file: string) => mencius(["config", "check", "--config", file]);
  expect(await Promise.all([check("config/two-sites.yaml"), check("package.json")])).toMatchObject([
    { status: 0, stdout: expect.stringContaining("Site va has 3"), stderr: expect.stringContaining("two sites") },
    { status: 2, stdout: "", stderr: expect.stringContaining("cluster is missing") },
  ]);
});

test("a node that is named like a site is valid, with a warning", async () => {
  const node = { name: "ca", lan: "127.0.0.1:1", wan: "127.0.0.1:2", client: "127.0.0.1:3" };
  const config = await loadConfig({ cluster: "shop", sites: [{ name: "ca", nodes: [node] }] });
  expect(warningsAbout(config)).toEqual([expect.stringContaining("A node and a site are both named ca")]);
});
