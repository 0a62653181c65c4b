// Runs in place of `mencius serve`, with a machine of counters that gives early results.
import { parseArgs } from "node:util";
import { LIBRARY } from "./measured-build.js";

const { startNode } = await import(LIBRARY);

let counts = new Map();
const next = (key) => (counts.get(`${key}`) ?? 0) + 1;
const counters = {
  keys: (key) => [`${key}`],
  preview: (key) => `${next(key)}`,
  apply: (key) => `${counts.set(`${key}`, next(key)).get(`${key}`)}`,
  snapshot: () => JSON.stringify([...counts]),
  restore(snapshot) {
    counts = new Map(JSON.parse(snapshot));
  },
};

const text = { type: "string" };
const { values } = parseArgs({ options: { config: text, node: text, data: text }, allowPositionals: true });
const node = await startNode({ ...values, machines: { counters } });
process.on("disconnect", () => node.stop());
