import { readFileSync } from "node:fs";
import semver from "semver";
import { expect, test } from "vitest";

const read = (file: string) => readFileSync(file, "utf8");
const { engines, dependencies } = JSON.parse(read("package.json"));

test("every dependency runs on every Node that the package claims", () => {
  const installed = Object.entries(JSON.parse(read("package-lock.json")).packages).filter(([, { dev }]) => !dev);
  expect(installed.length).toBeGreaterThan(Object.keys(dependencies).length);
  // One alternative at a time, as `subset` compares only simple ranges exactly.
  const fits = (range = "*") => engines.node.split("||").every((claimed) => semver.subset(claimed, range));
  expect(installed.filter(([, each]) => !fits(each.engines?.node)).map(([path]) => path)).toEqual([]);
});

test.each(["README.md", "docs/api.md", "docs/deployment.md", ".ci/run"])(
  "%s names the same versions of Node",
  (file) => {
    const [older, newer] = engines.node.match(/\d+\.\d+/g);
    expect(read(file)).toContain(`Node ${older} or a later 20, or ${newer} or later`);
  },
);

test("classic-level is pinned, as the storage calls a private method of it", () => {
  expect(semver.valid(dependencies["classic-level"])).not.toBeNull();
});
