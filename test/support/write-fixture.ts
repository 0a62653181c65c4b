// Writes the fixture of a new format, before its release: npx tsx test/support/write-fixture.ts test/fixtures/format-N
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { initNode, startNode } from "../../src/index.js";
import { extend, fill, Tally } from "./fixture.js";

const [, , folder] = process.argv;
mkdirSync(folder);
const sites = ["a", "b"].map((name, rank) => {
  const [lan, wan, client] = [0, 1, 2].map((port) => `127.0.0.1:${19_900 + 10 * rank + port}`);
  return { name, nodes: [{ name: `${name}1`, lan, wan, client }] };
});
const config = { cluster: "test", log: { level: "silent" }, sites };
const nodes = [];
for (const node of ["a1", "b1"]) {
  const options = { config, node, data: join(folder, node), machines: { tally: new Tally() } };
  await initNode(options);
  nodes.push(await startNode(options));
}
await fill(...nodes.map(({ client }) => client));
const expected = await extend(nodes[0].client);
await nodes[0].client.admin.backup(join(folder, "backup"));
await Promise.all(nodes.map((node) => node.stop()));
writeFileSync(join(folder, "expected.json"), `${JSON.stringify(expected, undefined, 1)}\n`);
for (const database of ["a1/log", "a1/state", "b1/log", "b1/state"]) {
  for (const file of ["LOCK", "LOG", "LOG.old"]) rmSync(join(folder, database, file), { force: true, recursive: true });
}
