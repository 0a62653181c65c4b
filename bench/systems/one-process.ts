import { fork } from "node:child_process";
import { closeSync, openSync } from "node:fs";
import type { LocalCluster } from "../../src/dev/local-cluster.js";

/** Threads beyond one for each node's sync, so that reads and checkpoints do not queue behind those. */
const SPARE_THREADS = 3;

/** Gives all the nodes one shared process. The cluster then starts none of its own, and only waits for them. */
export function startInOneProcess({ nodes }: LocalCluster): void {
  const options = nodes.map(({ configFile, name, data }) => ({ config: configFile, node: name, data }));
  const log = openSync(nodes[0].logFile, "a");
  const child = fork(new URL("../all-nodes.js", import.meta.url), [JSON.stringify(options)], {
    execArgv: [],
    stdio: ["ignore", log, log, "ipc"],
    env: { ...process.env, UV_THREADPOOL_SIZE: `${nodes.length + SPARE_THREADS}` },
  });
  closeSync(log);
  for (const node of nodes) node.child = child;
  child.once("exit", () => {
    for (const node of nodes) node.child = undefined;
  });
}
